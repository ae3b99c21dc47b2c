"""Drawings chosen by the shape of a sample: a histogram, node means, or an image."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxcftp.result import Result

_MOST_LABELS = 40


def automatic(result: Result, ax: Axes) -> None:
    values = jax.tree.leaves(result.samples)[0]
    if values.ndim == 1:
        _histogram(values, ax)
    elif values.ndim == 2:
        _means(values, ax)
    else:
        lattice(result, ax)
    if values.ndim <= 2 and result.labels and len(result.labels) <= _MOST_LABELS:
        names = [str(label) for label in result.labels]
        turn = 90 if sum(map(len, names)) > 50 else 0
        ax.set_xticks(range(len(names)), names, rotation=turn, parse_math=False)


def lattice(result: Result, ax: Axes) -> None:
    """The first sample; a slice of it in more than two dimensions; many as rows in one."""
    values = jax.tree.leaves(result.samples)[0]
    title = f"{result.provenance['model']}: the first of {len(result):,} exact samples"
    if values.ndim == 2:
        image = values[: values.shape[1]]
        title = f"{result.provenance['model']}: one exact sample a row"
    else:
        image = values[(0,) * (values.ndim - 2)]
    low, high = values[:64].min(), values[:64].max()
    ax.imshow(image, cmap="cividis", interpolation="nearest", vmin=low, vmax=high)
    ax.set(title=title, xticks=[], yticks=[])


def _histogram(values: np.ndarray, ax: Axes) -> None:
    if values.dtype.kind == "f":
        ax.hist(values, bins=60, density=True)
        ax.set(xlabel="value", ylabel="density")
        return
    states, counts = np.unique(values.astype(int), return_counts=True)
    ax.bar(states, counts / len(values))
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="state", ylabel="share of the samples")


def _means(values: np.ndarray, ax: Axes) -> None:
    nodes, means = np.arange(values.shape[1]), values.mean(axis=0)
    if len(nodes) <= _MOST_LABELS:
        ax.bar(nodes, means)
    else:
        ax.plot(nodes, means, ".", markersize=2)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="node", ylabel="mean")


PICTURES = {"auto": automatic, "lattice": lattice}
