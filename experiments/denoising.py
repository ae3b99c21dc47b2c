"""Bayesian denoising of a binary image, from exact samples of the posterior.

The prior is an Ising model, and noise turns each pixel over with probability e. Given the noisy
image y, the posterior is the same Ising model in the field y log((1 - e) / e) / 2. The estimate
takes each pixel's likelier value, which makes the expected number of wrong pixels least.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import jaxcftp as jc
from experiments.report import command, table

NOISE = 0.2
SHOWN_BETA = 0.6


def picture(side: int) -> np.ndarray:
    """A ring, a disc, a triangle and bars of three widths, as spins."""
    y, x = (np.indices((side, side)) + 0.5) / side
    ring = abs(np.hypot(x - 0.3, y - 0.3) - 0.17) < 0.05
    disc = np.hypot(x - 0.76, y - 0.26) < 0.14
    triangle = (abs(x - 0.28) < 0.6 * (y - 0.58)) & (y < 0.92)
    stripes = (abs(x - 0.62) < 0.015) | (abs(x - 0.73) < 0.03) | (abs(x - 0.87) < 0.045)
    return np.where(ring | disc | triangle | (stripes & (abs(y - 0.73) < 0.19)), 1, -1)


def corrupt(image: np.ndarray) -> np.ndarray:
    return np.where(np.random.default_rng(0).random(image.shape) < NOISE, -image, image)


def posterior(noisy: np.ndarray, beta: float) -> Any:
    field = noisy * np.log((1 - NOISE) / NOISE) / 2
    return jc.models.ising_grid(noisy.shape, 1, coupling=beta, field=field, periodic=False)


def main(out: Path, quick: bool = False) -> None:
    side, n, betas = (32, 51, [SHOWN_BETA]) if quick else (128, 1001, [0.3, 0.45, SHOWN_BETA, 0.7])
    truth = picture(side)
    noisy = corrupt(truth)
    results = {beta: jc.sample(0, posterior(noisy, beta), n) for beta in betas}

    def wrong(estimate: np.ndarray) -> str:
        return f"{(estimate != truth).mean():.2%}"

    rows = [["the noisy image", wrong(noisy), "", ""]]
    for size in (3, 5, 7):
        majority = ndimage.median_filter(noisy, size)
        rows.append([f"majority of {size} x {size}", wrong(majority), "", ""])
    for beta, result in results.items():
        mode, sweeps = np.sign(result.samples.mean(axis=0)), f"{result.steps.mean():.0f}"
        rows.append([f"posterior, beta {beta}", wrong(mode), wrong(result.samples), sweeps])
    header = ["Estimate", "Wrong pixels", "Wrong in one sample", "Mean window, in sweeps"]
    table(out / "denoising.md", header, rows)

    samples = results[SHOWN_BETA].samples
    panels = {
        "original": truth,
        f"{NOISE:.0%} of pixels turned over": noisy,
        f"one exact sample, beta {SHOWN_BETA}": samples[0],
        f"mean of {n:,} samples": samples.mean(axis=0),
        "the likelier value": np.sign(samples.mean(axis=0)),
    }
    figure, axes = plt.subplots(1, len(panels), figsize=(11, 2.45), layout="constrained")
    for ax, (title, image) in zip(axes, panels.items()):
        ax.imshow(image, cmap="gray_r", vmin=-1, vmax=1, interpolation="nearest")
        ax.set_title(title, fontsize=10)
        ax.set(xticks=[], yticks=[])
    figure.savefig(out / "denoising.png")


if __name__ == "__main__":
    command(main)
