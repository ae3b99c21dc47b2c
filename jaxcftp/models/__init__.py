"""The built-in laws. Each factory checks its arguments and returns a model to sample."""

from jaxcftp.models.ising.factories import ising, ising_grid

__all__ = [
    "ising",
    "ising_grid",
]
