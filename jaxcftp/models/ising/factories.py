"""`ising` and `ising_grid`: check the arguments and choose the chain."""

import math
from typing import Any

import numpy as np

from jaxcftp.arguments import finite, one_of, recorded, require, scalar, whole
from jaxcftp.errors import InvalidModel
from jaxcftp.models.graphs import Graph, as_graph, grid_graph, per_node
from jaxcftp.models.ising import lattice
from jaxcftp.models.ising.random_site import random_site_chain
from jaxcftp.models.ising.sweep import SweepChain
from jaxcftp.models.sweeps import sweep_of
from jaxcftp.protocols import Description, Law, Model
from jaxcftp.trees import is_traced, namespace

_UPDATES = ("auto", "sweep", "random_site")
_SPINS = np.array([-1, 1], np.int8)


def ising(
    couplings: Any,
    field: Any = 0,
    *,
    beta: Any = 1,
    values: tuple[float, float] = (-1, 1),
    update: str = "auto",
) -> Model:
    """The Ising model on any graph.

    A configuration x has probability proportional to
    exp(beta (sum over i < j of J_ij x_i x_j + sum over i of h_i x_i)).

    Args:
        couplings: The symmetric matrix J, with entries of either sign: an array, nested lists, a
            SciPy sparse matrix, a pandas frame, or a networkx graph, whose edges have their
            `weight` or else 1.
        field: h: one number, or one for each node. A dict or a series is matched by name.
        beta: The inverse temperature.
        values: The two values of a spin, usually `(-1, 1)` or `(0, 1)`.
        update: `"sweep"` updates every node in a step, by colour class. `"random_site"` updates
            one random node, as in the papers, and is much slower. `"auto"` picks the fastest.

    Returns:
        A model whose samples have one entry a node.

    Example:
        >>> import jaxcftp as jc
        >>> pair = jc.models.ising([[0, 1], [1, 0]], field=[0.5, 0], values=(0, 1))
        >>> jc.sample(0, pair, 10).samples.shape
        (10, 2)
    """
    graph = as_graph("couplings", couplings)
    fields = per_node("field", field, graph.size, graph.labels)
    beta, update, pair = scalar("beta", beta), one_of("update", update, _UPDATES), _values(values)
    parameters = {"nodes": graph.size, "beta": recorded(beta), "values": pair.tolist()}
    law = graph_law(graph._replace(weights=beta * graph.weights), beta * fields, pair, update)
    return Model(law, Description("ising", parameters, graph.labels))


def ising_grid(
    shape: Any,
    beta: Any,
    *,
    coupling: Any = 1,
    field: Any = 0,
    periodic: bool = True,
    update: str = "auto",
) -> Model:
    """The Ising model with spins -1 and +1 on a grid of any dimension and any sides.

    Each site is bonded to the next along every axis. Round a periodic side of 2 that makes a
    double bond, and a side of 1 has no bond.

    Args:
        shape: The sides, such as `(64, 64)`.
        beta: The inverse temperature. The square lattice is critical at 0.440687.
        coupling: The strength of every bond. A negative one makes an antiferromagnet.
        field: One number, or an array that broadcasts to `shape`.
        periodic: Whether the sides wrap round.
        update: As in `ising`.

    Returns:
        A model whose samples are int8 arrays of the given shape.

    Example:
        >>> import jaxcftp as jc
        >>> jc.sample(0, jc.models.ising_grid((4, 4), beta=0.3), 10).samples.shape
        (10, 4, 4)
    """
    shape, update = grid_shape(shape), one_of("update", update, _UPDATES)
    beta, coupling, field = (
        scalar("beta", beta),
        scalar("coupling", coupling),
        finite("field", field),
    )
    parameters = {
        "shape": list(shape),
        "beta": recorded(beta),
        "coupling": recorded(coupling),
        "field": recorded(field),
        "periodic": bool(periodic),
    }
    coupling, field = beta * coupling, beta * _on_grid(field, shape)
    _require_moderate(abs(coupling) + abs(field))
    law: Law
    if update != "random_site" and lattice.suits(shape):
        law = lattice.Lattice(coupling, field, shape, bool(periodic))
    else:
        graph = grid_graph(shape, periodic)
        graph = graph._replace(weights=coupling * graph.weights)
        law = graph_law(graph, field.reshape(-1), _SPINS, update, shape)
    return Model(law, Description("ising_grid", parameters, picture="lattice"))


def graph_law(
    graph: Graph, field: Any, values: np.ndarray, update: str, shape: tuple[int, ...] | None = None
) -> Law:
    """The law for couplings and fields that already include beta. They may be traced."""
    low, gap = float(values[0]), float(values[1]) - float(values[0])
    bias = gap * (field + low * graph.node_sums(graph.weights))
    graph = graph._replace(weights=gap**2 * graph.weights)
    _require_moderate(abs(bias) + graph.node_sums(abs(graph.weights)))
    shape = shape or (graph.size,)
    if update == "random_site":
        return random_site_chain(graph, bias, values, shape)
    sweep = sweep_of(graph)
    return SweepChain(sweep, sweep.to_rows(bias, -np.inf), values, shape)


def grid_shape(shape: Any) -> tuple[int, ...]:
    sides = [shape] if np.ndim(shape) == 0 else list(shape)
    if not sides:
        raise InvalidModel("shape needs at least one side, as in (64, 64)")
    sides = [whole("each side of shape", side, 1, error=InvalidModel) for side in sides]
    whole("the number of sites", math.prod(sides), 1, 2**30, InvalidModel)
    return tuple(sides)


def _on_grid(field: Any, shape: tuple[int, ...]) -> Any:
    try:
        return namespace(field).broadcast_to(field, shape) if field.ndim else field
    except ValueError:
        raise InvalidModel(
            f"field has shape {field.shape}, but the grid has shape {shape}; "
            "give one number, or one for each site"
        ) from None


def _values(values: Any) -> np.ndarray:
    pair = finite("values", values)
    if is_traced(pair) or pair.shape != (2,) or pair[0] == pair[1]:
        raise InvalidModel(
            f"values must be two different numbers, such as (-1, 1) or (0, 1); got {values!r}"
        )
    return pair.astype(np.int8) if np.isin(pair, np.arange(-128, 128)).all() else pair


def _require_moderate(strength: Any) -> None:
    wanted = "below 1e300, or sums overflow; scale the parameters down"
    require("beta times the couplings and the field", strength, strength < 1e300, wanted)
