"""`sample`: check the arguments, run the controller batch by batch, and build the result."""

import operator
from typing import Any

import jax
import numpy as np

from jaxcftp.arguments import LONGEST_RUN, whole
from jaxcftp.engine.controller import Batch, Controller
from jaxcftp.engine.progress import Progress
from jaxcftp.engine.workers import Workers
from jaxcftp.errors import NotCoalesced
from jaxcftp.methods.base import Method, checked
from jaxcftp.methods.cftp import CFTP
from jaxcftp.noise import Key, seed_words
from jaxcftp.protocols import Chain, Model
from jaxcftp.result import Result
from jaxcftp.trees import is_traced
from jaxcftp.version import STREAM_VERSION, __version__


def sample(
    key: Key,
    model: Model,
    n: int,
    *,
    method: Method = CFTP(),
    start: int = 0,
    max_steps: int = 2**24,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Draw `n` independent samples, each distributed exactly as the model's law.

    Sample `i` is a function of the key, the model, the method and `i` alone.

    Args:
        key: An int or a JAX key.
        model: A model from `jaxcftp.models`, or a chain of your own.
        n: How many samples to draw.
        method: `CFTP()`, `ReadOnce()` or `Fill()`.
        start: The index of the first sample.
        max_steps: The most steps of the chain that one sample may use.
        batch_size: How many samples are in progress at once. `None` chooses by memory.
        progress: Whether to show a bar. `None` shows one in a terminal or a notebook.

    Raises:
        NotCoalesced: A sample needed more than `max_steps` steps.
        InvalidModel: The model cannot support the method.

    Example:
        >>> import jaxcftp as jc
        >>> jc.sample(0, jc.models.ising_grid((4, 4), beta=0.3), 100).samples.shape
        (100, 4, 4)
    """
    if is_traced(key, model):
        raise ValueError("sample runs on the host; under jit, vmap or grad, use jaxcftp.draw")
    n, seed = whole("n", n, 0), seed_words(key)
    start = whole("start", start, 0, 2**63 - 1 - n)
    max_steps = whole("max_steps", max_steps, 1, LONGEST_RUN)
    if batch_size is not None:
        batch_size = whole("batch_size", batch_size, 1)

    with jax.enable_x64():
        chain = checked(method)._chain(model)
        with Progress(n, chain, progress) as status, Workers(status.refresh) as workers:
            controller = Controller(seed, chain, method, max_steps, workers, status)
            drawn, size = controller.allocate(n), batch_size or controller.batch_size
            for first in range(0, n, size):
                batch = _rows(drawn, slice(first, first + size))
                controller.run(start + first, batch)
                if not batch.steps.all() and not method._interruptible:
                    break

    provenance = _provenance(seed, model, chain, method, start)
    labels = model.description.labels
    if drawn.steps.all():
        return Result(drawn.samples, drawn.steps, labels, provenance)
    accepted = Result(*_rows(drawn, drawn.steps > 0), labels, provenance)
    raise _not_coalesced(accepted, n, max_steps, chain, method, status)


def _rows(batch: Batch, rows: Any) -> Batch:
    return jax.tree.map(operator.itemgetter(rows), batch)


def _provenance(
    seed: np.ndarray, model: Model, chain: Chain, method: Method, start: int
) -> dict[str, Any]:
    return {
        "model": model.description.name,
        "parameters": dict(model.description.parameters),
        "picture": model.description.picture,
        "update": chain.unit,
        "method": repr(method),
        "key": seed.tolist(),
        "start": start,
        "stream": STREAM_VERSION,
        "jaxcftp": __version__,
        "jax": jax.__version__,
        "platform": jax.default_backend(),
    }


def _not_coalesced(
    accepted: Result, n: int, max_steps: int, chain: Chain, method: Method, status: Progress
) -> NotCoalesced:
    finished = len(accepted)
    if method._interruptible:
        kept = (
            "Under Fill's algorithm the accepted samples are unbiased, and this error's `result` "
            "holds them."
        )
    else:
        kept = (
            "No samples are returned: how long a sample takes depends on its value, so those that "
            "finished would be biased. Fill() does not have that problem."
        )
    return NotCoalesced(
        f"{finished:,} of {n:,} samples were certified within max_steps={max_steps:,}; the last "
        f"window run had {status.window:,} steps and left {status.undecided:.1%} of the state "
        f"undecided. {kept} Raise max_steps and keep the key. {chain.advice}",
        finished,
        accepted if method._interruptible else None,
    )
