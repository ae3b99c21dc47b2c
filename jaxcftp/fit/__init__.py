"""Gradients of expectations, and maximum likelihood, from exact samples."""

from jaxcftp.fit.likelihood import IsingFit, ising
from jaxcftp.fit.score import expectation

__all__ = ["IsingFit", "expectation", "ising"]
