"""Masuyama's bounds on the running time of birth-and-death samplers, against measurement.

T_C is the coalescence time, T_D the last window of his doubling sampler, and T_R the steps of
read-once CFTP. His doubling sampler tests only the older half of each window, so it stops later
than `CFTP`, which tests all of it. Both are shown.
"""

import math
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import jaxcftp as jc
from experiments.report import command, table, tail
from jaxcftp.diagnostics import birth_death_bounds, coalescence_times

LAST = 100
# His Examples 2.1 and 2.2: the weights, and the closed form that bounds E[T_C].
EXAMPLES = {
    "geometric, ratio 0.5": (0.5 ** np.arange(LAST + 1), LAST * 1.5 / 0.5),
    "geometric, ratio 0.9": (0.9 ** np.arange(LAST + 1), LAST * 1.9 / 0.1),
    "Zipf, exponent 2": (np.arange(1, LAST + 2) ** -2.0, (1 + 2**2) * LAST * (LAST + 1) / 2),
}


def older_half_windows(model: Any, n: int) -> np.ndarray:
    """T_D. The older halves of the windows do not overlap, so each is an independent trial."""
    windows, pending, window = np.zeros(n), np.arange(n), 2
    while len(pending):
        times = coalescence_times(window, model, len(pending))
        windows[pending] = window
        pending, window = pending[times > window // 2], 2 * window
    return windows


def read_once_bound(block: int, multiple: int) -> float:
    """Equation 3.5, which needs a multiple above e."""
    return 2 * block / -math.expm1(1 - multiple / math.e) if multiple > math.e else math.nan


def mean_row(name: str, what: str, steps: np.ndarray, source: str, bound: float) -> list[str]:
    mean = f"{steps.mean():,.1f} ± {steps.std() / math.sqrt(len(steps)):,.1f}"
    return [name, what, mean, source, f"{bound:,.0f}", f"{steps.mean() / bound:.2f}"]


def draw_blocks(ax: Axes, model: Any, n: int, out: Path) -> None:
    unit, multiples = birth_death_bounds(model).block // 6, range(1, 11)
    means = [jc.sample(0, model, n, method=jc.ReadOnce(b * unit)).steps.mean() for b in multiples]
    bounds = [read_once_bound(b * unit, b) for b in multiples]
    ax.plot(multiples, means, "o-", multiples, bounds, "o--", color="C1", markersize=3)
    ax.set(xlabel="b = block / (ceil(theta) N)", ylabel="E[T_R]", ylim=(0, 4 * bounds[5]))
    rows = (
        [b, f"{mean:,.0f}", f"{bound:,.0f}" if b > math.e else "none"]
        for b, mean, bound in zip(multiples, means, bounds)
    )
    table(out / "masuyama_blocks.md", ["b", "E[T_R], measured", "Bound 3.5"], rows)


def main(out: Path, quick: bool = False) -> None:
    names, n, rows = list(EXAMPLES)[: 1 if quick else None], 256 if quick else 10_000, []
    figure, axes = plt.subplots(1, len(names) + 1, figsize=(12, 3.2), layout="constrained")
    for ax, name in zip(axes, names):
        weights, closed_form = EXAMPLES[name]
        model = jc.models.birth_death(weights)
        bounds = birth_death_bounds(model)
        times, doubling = coalescence_times(0, model, n), older_half_windows(model, n)
        cftp, read_once = (
            jc.sample(0, model, n, method=method).steps
            for method in (jc.CFTP(first_window=1), jc.ReadOnce(bounds.block))
        )
        rows += [
            mean_row(name, "T_C", times, "his example", closed_form),
            mean_row(name, "T_C", times, "2.17", bounds.coalescence),
            mean_row(name, "T_D", doubling, "3.1", bounds.cftp),
            mean_row(name, "last window of CFTP", cftp, "3.1", bounds.cftp),
            mean_row(name, "T_R, b = 6", read_once, "3.5", bounds.read_once),
        ]
        grid = np.linspace(0, 6 * bounds.block, 500)
        for colour, label, steps, bound in (
            ("C0", "T_D", doubling, bounds.cftp_tail),
            ("C1", "T_R", read_once, bounds.read_once_tail),
        ):
            tail(ax, steps, color=colour, label=label)
            ax.plot(grid, [bound(t) for t in grid], "--", color=colour)
        ax.locator_params(axis="x", nbins=4)
        ax.set_title(name)
    header = ["Weights", "Time", "Mean", "Source of the bound", "Bound", "Mean over bound"]
    table(out / "masuyama.md", header, rows)
    draw_blocks(axes[-1], jc.models.birth_death(EXAMPLES[names[0]][0]), n, out)
    axes[-1].set_title(names[0])
    axes[0].set_ylabel("share that need more")
    axes[0].legend(title="dashed: his bounds")
    figure.savefig(out / "masuyama.png")


if __name__ == "__main__":
    command(main)
