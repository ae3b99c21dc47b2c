import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxcftp as jc

pytestmark = pytest.mark.xdist_group("finite-commands")
WEIGHTS = {"a": 2, "b": 5, "c": 1, "d": 3}


@pytest.mark.parametrize(
    ("build", "values", "names"),
    [
        (jc.models.move_to_front, [0, 1, 2, 3], [*WEIGHTS]),
        (jc.models.arborescence, [0, 1, 2, 3, -1], [*WEIGHTS, "none"]),
    ],
)
def test_each_cell_is_the_share_of_a_value_at_an_entry(build, values, names):
    result = jc.sample(0, build(WEIGHTS), 200)
    ax = result.plot(Figure().subplots())
    shares = [(result.samples == value).mean(axis=0) for value in values]
    np.testing.assert_allclose(ax.collections[0].get_array(), shares)
    assert [label.get_text() for label in ax.get_yticklabels()] == names
