"""Matrices, graphs and per-node values in the forms that users hold them, made uniform.

pandas and networkx are optional, so their objects are known by their attributes.
"""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcftp.arguments import finite, numbers
from jaxcftp.errors import InvalidModel
from jaxcftp.trees import is_traced, namespace

Labels = tuple[Any, ...] | None

# Two entries are equal up to rounding if they differ by this share of the larger one.
_ROUNDING = 1e-6


class Labelled(NamedTuple):
    """A matrix or a vector with its nodes' names, as the file readers give it."""

    values: Any
    labels: Labels


class Graph(NamedTuple):
    """An undirected graph. Edges have `first < second`, and are sorted by `first`, `second`."""

    size: int
    first: np.ndarray
    second: np.ndarray
    weights: Any
    labels: Labels = None

    def node_sums(self, values: Any) -> Any:
        """For each node, the sum of `values` over its edges."""
        ends = np.concatenate([self.first, self.second])
        if is_traced(values):
            return jnp.bincount(ends, jnp.tile(values, 2), length=self.size)
        return np.bincount(ends, np.tile(values, 2), minlength=self.size)


def as_matrix(name: str, value: Any) -> tuple[Any, Labels]:
    """A finite square matrix as a SciPy CSR array with no stored zeros, and its labels."""
    from scipy import sparse

    labels = None
    if is_traced(value):
        raise InvalidModel(f"{name} sets the model's structure, so it cannot be a traced value")
    if isinstance(value, Labelled):
        value, labels = value
    elif hasattr(value, "is_directed") and hasattr(value, "adj"):
        value, labels = _from_networkx(name, value)
    elif hasattr(value, "columns") and hasattr(value, "index"):
        value, labels = _from_frame(name, value)
    if not sparse.issparse(value) or value.dtype.kind == "c":
        value = numbers(name, value)
    _require_square(name, value.shape)
    matrix = sparse.csr_array(value, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        at = np.argmin(np.isfinite(entries.data))
        where = cell(name, entries.row[at], entries.col[at], labels)
        raise InvalidModel(f"{where} is {entries.data[at]}, but it must be a finite number")
    return matrix, labels


def as_graph(name: str, value: Any) -> Graph:
    """The graph of a symmetric matrix. A traced matrix gives a complete graph."""
    from scipy import sparse

    if is_traced(value):
        value = numbers(name, value)
        _require_square(name, value.shape)
        first, second = np.triu_indices(len(value), 1)
        return Graph(len(value), first, second, (value[first, second] + value[second, first]) / 2)
    matrix, labels = as_matrix(name, value)
    _require_symmetric(name, matrix, labels)
    if matrix.diagonal().any():
        node = int(np.flatnonzero(matrix.diagonal())[0])
        warnings.warn(
            f"the diagonal of {name} is ignored, and {cell(name, node, node, labels)} is not 0; "
            "a node does not interact with itself",
            stacklevel=3,
        )
    upper = sparse.triu(matrix / 2 + matrix.T / 2, k=1, format="csr")
    upper.sort_indices()
    edges = upper.tocoo()
    return Graph(matrix.shape[0], edges.row, edges.col, edges.data, labels)


def grid_graph(shape: tuple[int, ...], periodic: bool) -> Graph:
    """Nodes in C order. Round a periodic side of 2, the two bonds make one edge of weight 2."""
    from scipy import sparse

    size = int(np.prod(shape))
    pairs = [(np.zeros(0, int), np.zeros(0, int))]
    for near in grid_neighbours(shape, periodic)[::2]:
        sites = np.flatnonzero(near >= 0)
        pairs.append((np.minimum(sites, near[sites]), np.maximum(sites, near[sites])))
    first, second = (np.concatenate(ends) for ends in zip(*pairs))
    edges = sparse.csr_array((np.ones(len(first)), (first, second)), (size, size)).tocoo()
    return Graph(size, edges.row, edges.col, edges.data)


def grid_neighbours(shape: tuple[int, ...], periodic: bool) -> list[np.ndarray]:
    """Each site's next and previous site along each axis longer than 1, or -1 past an edge."""
    sites, neighbours = np.arange(np.prod(shape), dtype=np.int32).reshape(shape), []
    for axis in np.flatnonzero(np.array(shape) > 1):
        for step, edge in ((-1, -1), (1, 0)):
            near = np.roll(sites, step, axis)
            if not periodic:
                np.moveaxis(near, axis, 0)[edge] = -1
            neighbours.append(near.ravel())
    return neighbours


def per_node(name: str, value: Any, size: int, labels: Labels) -> Any:
    """One finite number for each node. A dict or a pandas series is matched by name."""
    if hasattr(value, "columns") and 1 in value.shape:
        value = value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
    if isinstance(value, Labelled):
        value, names = value
        if names and labels:
            value = _by_name(name, list(names), list(value), labels)
    elif isinstance(value, Mapping):
        value = _by_name(name, list(value), list(value.values()), labels or tuple(range(size)))
    elif labels and hasattr(value, "iloc") and value.ndim == 1:
        index = list(value.index)
        if _names(index) or set(index) == set(labels):
            value = _by_name(name, index, list(value), labels)
    values = finite(name, value)
    if values.shape not in ((), (size,), (size, 1), (1, size)):
        raise InvalidModel(
            f"{name} has shape {values.shape}, but the model has {size} nodes; "
            "give one number, or one for each node"
        )
    return namespace(values).broadcast_to(values.reshape(-1), (size,))


def cell(name: str, row: int, column: int, labels: Labels) -> str:
    """An entry as a message names it."""
    if labels:
        return f"{name}[{labels[row]!r}, {labels[column]!r}]"
    return f"{name}[{row}, {column}]"


def _names(names: list[Any]) -> Labels:
    """The names, unless they only count from 0."""
    return None if names == list(range(len(names))) else tuple(names)


def _by_name(name: str, names: list[Any], values: list[Any], labels: tuple[Any, ...]) -> list[Any]:
    named = dict(zip(names, values))
    strays = set(named).symmetric_difference(labels)
    if strays or len(named) < len(names):
        problem = f"{sorted(map(str, strays))[:5]} are in only one" if strays else "one repeats"
        raise InvalidModel(
            f"the names in {name} do not match the nodes' names: {problem}; "
            "use each node's name once, or give the values without names"
        )
    return [named[label] for label in labels]


def _from_frame(name: str, frame: Any) -> tuple[Any, Labels]:
    rows, columns = list(frame.index), list(frame.columns)
    _require_square(name, frame.shape)
    for names in (rows, columns):
        if len(set(names)) < len(names):
            raise InvalidModel(f"{name} has two nodes with one name; make the names distinct")
    # read_csv makes text of the header, but numbers of the same names in the index.
    texts = [[str(label) for label in names] for names in (rows, columns)]
    if _names(rows) and _names(columns):
        order = _by_name(f"the rows of {name}", texts[0], list(range(len(rows))), tuple(texts[1]))
        frame = frame.iloc[order]
    elif set(texts[0]) == set(texts[1]):
        position = {text: i for i, text in enumerate(texts[0])}
        frame = frame.iloc[[position[text] for text in texts[1]]]
        return frame.to_numpy(), _names(columns)
    return frame.to_numpy(), _names(columns) or _names(rows)


def _from_networkx(name: str, graph: Any) -> tuple[Any, Labels]:
    import networkx

    _require_square(name, (len(graph), len(graph)))
    try:
        matrix = networkx.to_scipy_sparse_array(graph, dtype=float)
    except (TypeError, ValueError) as cause:
        raise InvalidModel(f"the edge weights of {name} must be numbers ({cause})") from None
    return matrix, _names(list(graph))


def _require_square(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise InvalidModel(
            f"{name} must be a square matrix with a row and a column for each of at least one "
            f"node, but it has shape {shape}"
        )


def _require_symmetric(name: str, matrix: Any, labels: Labels) -> None:
    from scipy import sparse

    larger = abs(matrix).maximum(abs(matrix.T))
    excess = (abs(matrix - matrix.T) - _ROUNDING * larger).tocoo()
    # An entry that should be 0 carries the rounding of the largest entries.
    if excess.nnz == 0 or excess.data.max() <= 1e-14 * larger.max():
        return
    at = np.argmax(excess.data)
    i, j = sorted((int(excess.row[at]), int(excess.col[at])))
    triangular = not (sparse.triu(matrix, 1).nnz and sparse.tril(matrix, -1).nnz)
    remedy = (
        "It is triangular: to mirror it, pass M + M.T"
        if triangular
        else "If the two are estimates of one value, pass their mean, (M + M.T) / 2"
    )
    raise InvalidModel(
        f"{name} must be symmetric, but {cell(name, i, j, labels)} is {matrix[i, j]} and "
        f"{cell(name, j, i, labels)} is {matrix[j, i]}. {remedy}."
    )
