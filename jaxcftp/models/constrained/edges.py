"""A user's graph, for models that ask only whether an edge is there."""

from typing import Any

import numpy as np

from jaxcftp.errors import InvalidModel
from jaxcftp.models.graphs import Graph, as_graph
from jaxcftp.trees import is_traced


def unweighted(graph: Any) -> Graph:
    if is_traced(graph):
        raise InvalidModel("graph sets the model's structure, so it cannot be a traced value")
    edges = as_graph("graph", graph)
    return edges._replace(weights=np.ones(len(edges.first), np.int8))
