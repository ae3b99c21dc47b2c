"""Alternating sign matrices and lozenge tilings, against monotone CFTP on heights in plain C."""

from experiments.bench.harness import Row, run_c, seconds_a_sample, speedup
from jaxcftp import models
from jaxcftp.models.tilings.dominoes import aztec_diamond


def run():
    ours = seconds_a_sample(models.alternating_sign_matrices(30), 256, repeats=8)
    theirs = run_c("heights", "asm", 30, 256)[0]
    yield speedup("256 alternating sign matrices of order 30: against C", ours, theirs, 10)

    ours = seconds_a_sample(models.lozenge_tilings(30, 30, 30), 256)
    theirs = run_c("heights", "hexagon", 30, 128)[0]
    yield speedup("256 lozenge tilings of the 30,30,30 hexagon: against C", ours, theirs, 10)

    ours = seconds_a_sample(models.domino_tilings(aztec_diamond(100)), 1)
    yield Row("One domino tiling of the Aztec diamond of order 100", ours, "s")
