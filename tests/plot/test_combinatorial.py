import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

import jaxcftp as jc
from jaxcftp import models
from tests import enumerations as every


def drawn(model, sample):
    about = model.description
    provenance = {"model": about.name, "parameters": about.parameters, "picture": about.picture}
    return jc.Result(np.array([sample]), np.ones(1), None, provenance).plot(Figure().subplots())


def cover(ax, points):
    return sum(tile.contains_points(points).astype(int) for tile in ax.collections[0].get_paths())


def test_lozenges_cover_the_hexagon_once():
    ax = drawn(models.lozenge_tilings(2, 3, 4), [[4, 2, 1], [3, 2, 0]])
    a, b, c = np.array([[-np.sqrt(3), -1], [np.sqrt(3), -1], [0, 2]]) / 2 * [[2], [3], [4]]
    points = np.random.default_rng(0).uniform(-5, 5, (2000, 2))
    hexagon = Path([a, a + b, b, b + c, c, c + a])
    np.testing.assert_array_equal(cover(ax, points), hexagon.contains_points(points))


def test_dominoes_cover_the_mask_once():
    mask = every.picture("###.", "####", "...#")
    ax = drawn(models.domino_tilings(mask), every.tilings(mask)[0][0])
    centres = [(j + 0.5, -i - 0.5) for i, j in np.ndindex(mask.shape)]
    np.testing.assert_array_equal(cover(ax, centres), mask.ravel())


@pytest.mark.parametrize(
    ("model", "sample"),
    [
        (lambda: models.alternating_sign_matrices(3), [[0, 1, 0], [1, -1, 1], [0, 1, 0]]),
        *((lambda q=q: models.colorings(np.zeros((q, q)), q), range(q)) for q in (10, 17, 40)),
    ],
)
def test_each_value_has_a_colour_of_its_own(model, sample):
    image = drawn(model(), sample).images[0]
    colours = image.to_rgba(image.get_array()).reshape(-1, 4)
    assert len(np.unique(colours, axis=0)) == len(np.unique(sample))
