"""Pictures of results. Each function draws on matplotlib axes, and returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxcftp.plot import arrays

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxcftp.result import Result

__all__ = ["samples"]

# A model names its drawing in `Description.picture`. Saved results record that name.
_PICTURES = {
    "auto": arrays.automatic,
    "lattice": arrays.lattice,
}


def samples(result: Result, ax: Axes | None = None) -> Axes:
    """Draw a result in the way that suits its model, on `ax` or on a new figure."""
    if not len(result):
        raise ValueError("there are no samples to plot; draw at least one")
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    ax.set_title(f"{result.provenance['model']}: {len(result):,} exact samples")
    _PICTURES.get(result.provenance["picture"], arrays.automatic)(result, ax)
    return ax
