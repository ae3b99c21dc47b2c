import dataclasses

import numpy as np

from jaxcftp import models
from jaxcftp.models.ising.lattice import Lattice
from tests.conformance.case import Case
from tests.oracles import grid_law, ising_law, random_couplings

FRUSTRATED = random_couplings(6, 0.5, seed=1, density=0.8), np.linspace(-0.6, 0.4, 6)
RING_FIELD = np.linspace(-0.5, 0.7, 7)


def bit_sliced(shape, beta, coupling=1.0, field=0.0, periodic=True):
    """The kernel of large grids, on a grid small enough to enumerate."""
    law = Lattice(np.array(beta * coupling), np.array(beta * field), shape, periodic)
    return dataclasses.replace(models.ising_grid(shape, beta), law=law)


CASES = [
    Case(
        "ising-sweep",
        lambda: models.ising(*FRUSTRATED, update="sweep"),
        lambda: ising_law(*FRUSTRATED),
        n=100_000,
    ),
    Case(
        "ising-random-site",
        lambda: models.ising(*FRUSTRATED, beta=2, values=(0, 1), update="random_site"),
        lambda: ising_law(*FRUSTRATED, beta=2, values=(0, 1)),
        n=50_000,
    ),
    Case(
        "ising-bit-sliced",
        lambda: bit_sliced((7,), 0.6, -1.0, RING_FIELD),
        lambda: grid_law((7,), 0.6, -1.0, RING_FIELD),
        n=50_000,
    ),
]
