"""Read matrices, graphs and vectors from the files that people save."""

import dataclasses
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from jaxcftp.models.graphs import Labelled


@dataclasses.dataclass(frozen=True)
class Files:
    """The fields are the options of every command that reads files."""

    def matrix(self, path: Path) -> Labelled:
        """A square matrix, which need not be symmetric."""
        lines = path.read_text().splitlines()
        rows = [shlex.split(line.replace(",", " ")) for line in lines if line]
        named = bool(rows) and len(rows) == len(rows[0]) + 1
        return Labelled(_numbers(path, rows[named:]), tuple(rows[0]) if named else None)

    def graph(self, path: Path) -> Labelled:
        """A symmetric matrix."""
        return self.matrix(path)

    def vector(self, path: Path) -> Labelled:
        """One number for each node."""
        return Labelled(_numbers(path, path.read_text().replace(",", " ").split()), None)

    def table(self, path: Path) -> np.ndarray:
        """A rectangle of numbers, such as a mask or a field on a grid."""
        return self.matrix(path).values

    def number_or_vector(self, text: str) -> Any:
        """An option that is one number for all the nodes, or a file's name."""
        try:
            return float(text)
        except ValueError:
            return self.vector(Path(text))


def _numbers(path: Path, cells: list[str] | list[list[str]]) -> np.ndarray:
    try:
        return np.array(cells, dtype=float)
    except ValueError as cause:
        raise ValueError(f"{path} must hold rows of numbers of equal length ({cause})") from None
