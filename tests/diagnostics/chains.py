"""Small monotone models with exact curves. The tests share them, and so their compiled kernels."""

import functools
from typing import NamedTuple

import numpy as np

import jaxcftp as jc
from tests.conformance.cases.continuous import balking, queue_law, queue_step
from tests.diagnostics import oracles

STEPS = 600
# A path of four spins. A sweep takes the colour classes {0, 2} and then {1, 3}.
COUPLINGS = np.diag([0.5, 0.8, 0.3], 1) + np.diag([0.5, 0.8, 0.3], -1)
FIELD = np.array([0.2, -0.3, 0.0, 0.4])


class Known(NamedTuple):
    model: object
    matrix: np.ndarray
    tail: np.ndarray
    height: int


@functools.cache
def known(name):
    if name == "walk":
        matrix = oracles.biased_walk(7, 0.3, 0.4)
        tail = oracles.tail(oracles.coupled(matrix), STEPS)
        return Known(jc.models.finite_chain(matrix), matrix, tail, 7)
    sites = oracles.site_updates(COUPLINGS, FIELD)
    matrix, pairs = (
        np.mean(x, axis=0) if name == "random_site" else x[0] @ x[2] @ x[1] @ x[3]
        for x in (sites, [oracles.coupled(site) for site in sites])
    )
    model = jc.models.ising(COUPLINGS, FIELD, update=name)
    return Known(model, matrix, oracles.tail(pairs, STEPS), 5)


NAMES = ["walk", "random_site", "sweep"]


@functools.cache
def queue():
    return jc.dominated_chain(balking, lambda y: (0, y), queue_law, queue_step)
