"""Masuyama's birth-and-death sampler, against plain C and against the inverse CDF."""

import numpy as np

from experiments.bench.harness import run_c, seconds, seconds_a_sample, speedup
from jaxcftp import models

SIZE, SAMPLES = 101, 100_000


def run():
    for ratio in (0.5, 0.9):
        weights = ratio ** np.arange(SIZE)
        law = weights / weights.sum()
        ours = seconds_a_sample(models.birth_death(weights), SAMPLES)
        theirs, mean = run_c("birth_death", SIZE, ratio, 5 * SAMPLES)
        if abs(mean / (law @ np.arange(SIZE)) - 1) > 0.03:
            raise RuntimeError(f"the C baseline has the wrong mean, {mean}")
        what = f"Birth-death, {SIZE} geometric weights of ratio {ratio}, {SAMPLES:,} samples"
        yield speedup(f"{what}: against C", ours, theirs, 1)
        direct = seconds(lambda seed, p=law: np.random.default_rng(seed).choice(SIZE, SAMPLES, p=p))
        yield speedup("The same: against NumPy's inverse CDF", ours, direct / SAMPLES)
