"""The Ising model by clusters, against single-bond CFTP in plain C."""

import math

from experiments.bench.harness import run_c, seconds_a_sample, speedup
from jaxcftp import models

CRITICAL = math.log(1 + math.sqrt(2)) / 2

# The side, beta, our samples, the baseline's samples, and the target.
RUNS = [
    (64, 0.6, 100, 300, 1),
    (64, CRITICAL, 100, 100, None),
    (128, 0.6, 100, 100, None),
    (128, CRITICAL, 40, 30, None),
]


def run():
    for side, beta, n, theirs, target in RUNS:
        ours = seconds_a_sample(models.ising_grid((side, side), beta), n, repeats=5)
        what = f"{side}x{side} torus, beta {beta:.4g}, {n} samples: against single-bond CFTP in C"
        yield speedup(what, ours, run_c("cluster_torus", side, beta, theirs)[0], target)
