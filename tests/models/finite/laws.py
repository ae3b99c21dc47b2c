"""Exact laws of the finite models, by linear algebra and enumeration."""

import itertools

import numpy as np
from scipy.linalg import null_space

WALK = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1]]) / 2


def stationary(matrix):
    (vector,) = null_space(np.transpose(matrix) - np.eye(len(matrix)), rcond=1e-10).T
    return vector / vector.sum()


def list_law(weights):
    """The stationary law of the move-to-front matrix."""
    lists = list(itertools.permutations(range(len(weights))))
    matrix = np.zeros((len(lists), len(lists)))
    for (row, order), (record, weight) in itertools.product(enumerate(lists), enumerate(weights)):
        matrix[row, lists.index((record, *(r for r in order if r != record)))] += weight
    return np.array(lists), stationary(matrix / sum(weights))


def is_tree(parents):
    def reaches_root(vertex, steps):
        return vertex == -1 or (steps > 0 and reaches_root(parents[vertex], steps - 1))

    size = len(parents)
    return list(parents).count(-1) == 1 and all(reaches_root(v, size) for v in range(size))


def tree_law(weights):
    size = len(weights)
    trees = [p for p in itertools.product(range(-1, size), repeat=size) if is_tree(p)]
    law = np.array([np.prod([weights[v] for v in tree if v >= 0]) for tree in trees], float)
    return np.array(trees), law / law.sum()
