import numpy as np
import pytest

import jaxcftp as jc
from experiments import denoising
from tests.oracles import grid_law
from tests.stats import LEVEL, chi_square

pytestmark = pytest.mark.xdist_group("experiments")


def test_the_posterior_follows_bayes_rule():
    noisy = np.array([[1, -1, 1], [1, 1, -1]])
    images, prior = grid_law(noisy.shape, 0.6, periodic=False)
    likelihood = np.where(images == noisy, 1 - denoising.NOISE, denoising.NOISE).prod(axis=(1, 2))
    result = jc.sample(0, denoising.posterior(noisy, 0.6), 20_000)
    assert chi_square(result.samples, images, prior * likelihood) > LEVEL
