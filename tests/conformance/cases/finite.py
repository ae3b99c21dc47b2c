import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxcftp import models
from tests.conformance.case import Case
from tests.models.finite.laws import list_law, stationary, tree_law

# Stochastically monotone, and not reversible: it can fall two states, but climbs one at a time.
QUEUE = np.array([[6, 4, 0, 0], [5, 2, 3, 0], [2, 3, 1, 4], [0, 3, 2, 5]]) / 10
# A drift round a cycle. States 0 and 3 are transient.
CYCLE = np.array(
    [
        [5, 2, 0, 3, 0, 0],
        [0, 1, 8, 0, 0, 1],
        [0, 0, 0, 0, 7, 3],
        [9, 0, 0, 0, 0, 1],
        [0, 2, 0, 0, 0, 8],
        [0, 6, 0, 0, 4, 0],
    ]
)
# Two peaks, so that both arguments of the maximum in p(i) are used.
BUMPY = np.array([0, 3, 1, 0, 0, 2, 5, 4, 0, 1, 0])


def matrix_case(name, matrix, form=np.array, **options):
    law = stationary(matrix)
    support = np.flatnonzero(law > 1e-12)
    return Case(
        name,
        lambda: models.finite_chain(form(matrix), **options),
        lambda: (support, law[support]),
        n=50_000,
    )


def weights_case(name, build):
    return Case(name, build, lambda: (np.flatnonzero(BUMPY), BUMPY[BUMPY > 0]), n=20_000)


CASES = [
    matrix_case("finite-monotone", QUEUE),
    matrix_case("finite-sparse-transient", CYCLE / 10, sparse.coo_array),
    weights_case("birth-death-zeros", lambda: models.birth_death(BUMPY)),
    weights_case(
        "birth-death-function",
        lambda: models.birth_death(log_weights=lambda i: jnp.log(jnp.array(BUMPY)[i]), size=11),
    ),
    Case(
        "move-to-front",
        lambda: models.move_to_front([2, 5, 1, 3]),
        lambda: list_law([2, 5, 1, 3]),
        n=50_000,
    ),
    Case(
        "arborescence",
        lambda: models.arborescence([2, 5, 1, 3]),
        lambda: tree_law([2, 5, 1, 3]),
        n=50_000,
    ),
]
