"""Read matrices and vectors from delimited text."""

import shlex
from pathlib import Path

import numpy as np

from jaxcftp.models.graphs import Labelled


def read_matrix(path: Path) -> Labelled:
    """A square matrix, with the names in its header row if it has one."""
    rows = [shlex.split(line.replace(",", " ")) for line in path.read_text().splitlines() if line]
    named = bool(rows) and len(rows) == len(rows[0]) + 1
    return Labelled(_numbers(path, rows[named:]), tuple(rows[0]) if named else None)


def read_vector(path: Path) -> Labelled:
    """One number for each node, as a row or a column."""
    return Labelled(_numbers(path, path.read_text().replace(",", " ").split()), None)


def _numbers(path: Path, cells: list[str] | list[list[str]]) -> np.ndarray:
    try:
        return np.array(cells, dtype=float)
    except ValueError as cause:
        raise ValueError(f"{path} must hold rows of numbers of equal length ({cause})") from None
