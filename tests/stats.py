"""Tests of a law. Each returns a p-value, to be compared with `LEVEL`."""

from collections import Counter

import numpy as np
from scipy import stats

LEVEL = 1e-6


def chi_square(samples, support, probabilities):
    """Rows of `samples` against a finite law. A sample outside the support gives 0."""
    samples = np.asarray(samples)
    support = np.asarray(support, samples.dtype)
    counts = Counter(row.tobytes() for row in samples.reshape(len(samples), -1))
    observed = np.array([counts[row.tobytes()] for row in support.reshape(len(support), -1)])
    expected = len(samples) * np.asarray(probabilities, float) / np.sum(probabilities)
    if observed[expected > 0].sum() < len(samples):
        return 0.0
    # Pool the rarest cells, so that the chi-square law holds far into its tail.
    order = np.argsort(expected)
    cells, pending = [], np.zeros(2)
    for pair in np.c_[observed, expected][order]:
        pending = pending + pair
        if pending[1] >= 30:
            cells.append(pending)
            pending = np.zeros(2)
    assert len(cells) > 1, "too few samples for this law"
    cells[-1] = cells[-1] + pending
    return stats.chisquare(*np.transpose(cells)).pvalue


def z_test(values, mean):
    """The mean of independent values; for several columns, the Bonferroni-corrected worst."""
    values = np.asarray(values, float).reshape(len(values), -1)
    z = (values.mean(0) - np.ravel(mean)) / stats.sem(values)
    return min(1.0, values.shape[1] * 2 * stats.t.sf(np.abs(z).max(), len(values) - 1))


def uncorrelated(a, b):
    """The rank correlation of two series."""
    return stats.spearmanr(a, b).pvalue
