"""Exact curves by brute force. They share no code with the library."""

import itertools

import numpy as np
from scipy.special import expit

# The papers' reflecting walk.
WALK = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1]]) / 2


def biased_walk(size, up, down):
    matrix = np.diag(np.full(size - 1, up), 1) + np.diag(np.full(size - 1, down), -1)
    return matrix + np.diag(1 - matrix.sum(axis=1))


def stationary(matrix):
    return np.linalg.matrix_power(matrix, 2**14)[0]


def distances(matrix, steps):
    """d, d-bar and separation, straight from their definitions."""
    law, rows = stationary(matrix), []
    for t in range(steps + 1):
        power = np.linalg.matrix_power(matrix, t)
        pairs = abs(power[:, None] - power).sum(axis=2)
        rows.append(
            (abs(power - law).sum(axis=1).max() / 2, pairs.max() / 2, 1 - (power / law).min())
        )
    return np.transpose(rows)


def site_updates(couplings, field, values=(-1, 1)):
    """Each site's heat-bath matrix, over the states in lexicographic order."""
    states = list(itertools.product(values, repeat=len(field)))
    energy = [x @ np.triu(couplings) @ x + x @ field for x in np.array(states)]
    updates = np.zeros((len(field), len(states), len(states)))
    for site, (i, x) in itertools.product(range(len(field)), enumerate(states)):
        low, high = (states.index((*x[:site], v, *x[site + 1 :])) for v in values)
        updates[site, i, [low, high]] = expit(np.array([-1, 1]) * (energy[high] - energy[low]))
    return updates


def coupled(matrix):
    """The chain of pairs that share a uniform and invert their rows' distribution functions."""
    high = matrix.cumsum(axis=1)
    low = high - matrix
    a, b = np.s_[:, None, :, None], np.s_[None, :, None, :]
    overlap = np.minimum(high[a], high[b]) - np.maximum(low[a], low[b])
    return np.maximum(overlap, 0).reshape(len(matrix) ** 2, -1)


def tail(pairs, steps):
    """P(T > t) for t = 0..steps, for the pair that starts at the first and the last state."""
    size = round(len(pairs) ** 0.5)
    apart, law, values = 1 - np.eye(size).ravel(), np.eye(size**2)[size - 1], []
    for _ in range(steps + 1):
        values.append(law @ apart)
        law = law @ pairs
    return np.minimum(values, 1)  # A sum of probabilities may round to more.
