import functools

import numpy as np

from jaxcftp import models
from tests import enumerations as every
from tests.conformance.case import Case

# A triangle and a square that share an edge, with a tail.
HOUSE = every.adjacency(6, [(0, 1), (1, 2), (0, 2), (1, 3), (2, 4), (3, 4), (4, 5)])
FUGACITIES = np.linspace(0.4, 1.6, 6)
KITE = every.adjacency(4, [(0, 1), (1, 2), (0, 2), (2, 3)])
POSET = every.adjacency(7, [(3, 0), (3, 1), (5, 1), (1, 2), (0, 2), (3, 2), (5, 4)], directed=True)
NOTCHED = every.picture("####.", "#####", "#####", "..###", "..###")
COURTYARD = every.picture("#####", "#####", "##.##", "#####", "#####")


def case(name, factory, oracle, *arguments, n=20_000):
    law = functools.cache(lambda: oracle(*arguments))
    return Case(name, lambda: factory(*arguments), law, n=n)


CASES = [
    case("hard-core", models.hard_core, every.independent_sets, HOUSE, FUGACITIES, n=100_000),
    case("colorings", models.colorings, every.proper_colorings, KITE, 6),
    case("order-ideals", models.order_ideals, every.ideals, POSET, n=50_000),
    case("lozenges", models.lozenge_tilings, every.plane_partitions, 3, 3, 3, n=50_000),
    case("sign-matrices", models.alternating_sign_matrices, every.sign_matrices, 5, n=50_000),
    case("dominoes", models.domino_tilings, every.tilings, NOTCHED, n=50_000),
    case("dominoes-round-a-hole", models.domino_tilings, every.tilings, COURTYARD, n=10_000),
]
