"""Wilson's Figure 5 (2000): an exact massless free field on a 50x50 torus, by read-once CFTP."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import jaxcftp as jc
from experiments.report import command, table


def torus(side):
    ring = sparse.eye_array(side, k=1) + sparse.eye_array(side, k=1 - side)
    return sparse.kronsum(ring + ring.T, ring + ring.T)


def main(out: Path, quick: bool = False) -> None:
    side = 5 if quick else 50
    result = jc.sample(0, jc.models.autonormal(torus(side)), 1, method=jc.ReadOnce(block=1))
    heights = result.samples.reshape(side, side)

    figure = Figure(figsize=(5.4, 4.6), layout="constrained")
    ax = figure.subplots()
    figure.colorbar(ax.imshow(heights, cmap="gray"), label="height")
    ax.set(title=f"An exact free field on a {side}x{side} torus", xticks=[], yticks=[])
    figure.savefig(out / "free_field.png", dpi=80)

    # Twice the energy is chi-squared, with one degree of freedom for each free height.
    energy = sum(((heights - np.roll(heights, 1, axis)) ** 2).sum() for axis in (0, 1)) / 2
    mean = (side**2 - 1) / 2
    table(
        out / "free_field.md",
        ["Composite maps", "Pinned height", "Energy", "Its law's mean and standard deviation"],
        [[result.steps[0], heights[0, 0], f"{energy:.1f}", f"{mean:.1f} ± {mean**0.5:.1f}"]],
    )


if __name__ == "__main__":
    command(main)
