"""The pump posterior, against vectorised NumPy running the same algorithm."""

import numpy as np

from experiments import pumps
from experiments.bench.harness import seconds, seconds_a_sample, speedup

# The fastest settings for the baseline: arrays that stay in cache, and the best first window.
_CHUNK, _FIRST_WINDOW = 2_000, 6


def _maps(rng, n):
    """Wilson's gamma coupler for each node and sample."""
    alpha = pumps.SHAPE[:, None]
    below, above = rng.standard_exponential((2, 11, n)) / alpha
    return rng.standard_gamma(alpha + 1, (11, n)), above, below + above


def _apply(maps, nodes, rate):
    g, above, width = (part[nodes] for part in maps)
    return g * np.exp(np.floor((above - np.log(rate)) / width) * width - above)


def _chunk(rng, n):
    """CFTP with doubling. It keeps the maps, and goes on only with the unfinished samples."""
    samples, pending, past, window = np.empty((n, 11)), np.arange(n), [], _FIRST_WINDOW
    while len(pending):
        past += [_maps(rng, len(pending)) for _ in range(window - len(past))]
        rates = np.empty((2, 10, len(pending)))  # The lower bounds, then the upper.
        rates[0], rates[1] = 0, np.inf
        for maps in past[::-1]:
            b = _apply(maps, 0, pumps.RATE[0] + rates[::-1].sum(axis=1))
            rates = _apply(maps, slice(1, None), pumps.RATE[1:, None] + b[::-1, None])
        met = b[0] == b[1]
        samples[pending[met]] = np.vstack([b[0], rates[0]]).T[met]
        pending, window = pending[~met], 2 * window
        past = [[part[:, ~met] for part in maps] for maps in past]
    return samples


def numpy_pumps(seed, n):
    rng = np.random.default_rng(seed)
    return np.concatenate([_chunk(rng, min(_CHUNK, n - done)) for done in range(0, n, _CHUNK)])


def run():
    n = 100_000
    ours = seconds_a_sample(pumps.posterior(), n, repeats=5)
    numpy_pumps(0, n)  # The first run pays for fresh memory.
    theirs = seconds(lambda seed: numpy_pumps(seed, n), repeats=5) / n
    yield speedup("Pump posterior, 100,000 samples: against vectorised NumPy", ours, theirs, 2)
