"""The `sample` action: draw, write the files, and print a summary."""

import time
from pathlib import Path
from typing import Annotated

import jax
import numpy as np
import typer

from jaxcftp import storage
from jaxcftp.cli.options import MethodName, Seed
from jaxcftp.engine.sample import sample as draw_samples
from jaxcftp.protocols import Model
from jaxcftp.result import Result


def sample(
    model: Model,
    n: Annotated[int, typer.Option("-n", "--samples", help="How many samples to draw.")] = 1,
    seed: Seed = 0,
    method: Annotated[MethodName, typer.Option(help="The algorithm.")] = MethodName.cftp,
    out: Annotated[
        Path | None, typer.Option(help="Write the samples here: .npz, .npy or .csv.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Write a picture here: .png, .pdf or .svg.")
    ] = None,
    start: Annotated[int, typer.Option(help="The index of the first sample.")] = 0,
    max_steps: Annotated[int, typer.Option(help="Give up after this many steps.")] = 2**24,
) -> None:
    """Draw exact samples from a model."""
    if out:
        storage.format_of(out)
    began = time.perf_counter()
    result = draw_samples(seed, model, n, method=method.build(), start=start, max_steps=max_steps)
    print(f"{len(result):,} exact samples of {model.description}")
    print(f"  {method.value}, update {result.provenance['update']}, ", end="")
    print(f"{time.perf_counter() - began:.1f} s")
    if len(result):
        mean = np.mean(jax.tree.leaves(result.samples)[0])
        print(f"  steps: median {np.median(result.steps):,.0f}, most {result.steps.max():,}")
        print(f"  mean value: {mean:.6g}")
    if out:
        result.save(out)
        print(f"  wrote {out}")
    if plot:
        _save_picture(result, plot)
        print(f"  wrote {plot}")


def _save_picture(result: Result, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    result.plot(figure.subplots())
    with storage.replacing(path) as scratch:
        figure.savefig(scratch, dpi=120)
