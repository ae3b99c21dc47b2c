"""Compiled kernels for one tile of samples, and how wide a tile is.

A tile's width depends on the chain and the kind of device, and on nothing else. So one set of
kernels serves every `n`, window, key and parameter value, and a sample meets the same machine
code, with the same rounding, in whichever tile it falls.
"""

import functools
import threading
import time
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcftp.errors import InvalidModel
from jaxcftp.methods.base import Outcome, Round
from jaxcftp.noise import Noise, Purpose, index_words, stream
from jaxcftp.protocols import Chain
from jaxcftp.trees import Tree

# A kernel call cannot be interrupted, so a long round is cut into calls of about this length.
_CALL_SECONDS = 0.2


def tile_width(work: int, platform: str) -> int:
    """Samples in a tile: what fits a core's cache on a CPU, or what fills an accelerator."""
    elements, widest = (2**17, 2**10) if platform == "cpu" else (2**22, 2**16)
    lanes = min(widest, 1 << max(0, (elements // max(1, work)).bit_length() - 1))
    if platform == "cpu" and lanes < 16:
        # Fewer than 16 lanes fill no vector register. One lane vectorises along the sites.
        return 16 if lanes >= 4 else 1
    return lanes


@functools.cache
def _compiler_options(platform: str, lanes: int) -> dict[str, Any]:
    if platform != "cpu":
        return {}
    # Compiling a loop as one function loses the vectorisation of its body.
    unwanted = ["small-while-loop-hoisting"]
    if lanes > 1:
        # The tiles already occupy every core, and XLA's own threads would only contend with them.
        unwanted.append("cpu-parallel-task-assigner")
    options = {"xla_cpu_prefer_vector_width": 512, "xla_disable_hlo_passes": ",".join(unwanted)}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}  # They are only hints, and this XLA does not know them.
    return options


def _begin(
    kernel: Round, chain: Chain, address: Tree, memory: Tree, window: jax.Array
) -> tuple[Noise, Tree]:
    noise = stream(*address)
    return noise, kernel.begin(chain, noise, memory, window)


def _advance(kernel: Round, chain: Chain, noise: Noise, carry: Tree, ticks: jax.Array) -> Tree:
    return kernel.advance(chain, noise, carry, ticks)


def _end(kernel: Round, chain: Chain, noise: Noise, carry: Tree) -> Outcome:
    return kernel.end(chain, noise, carry)


class _Kernels(NamedTuple):
    begin: Any
    advance: Any
    end: Any


@functools.cache
def _kernels(platform: str, lanes: int) -> _Kernels:
    options = _compiler_options(platform, lanes)
    return _Kernels(
        *(jax.jit(f, static_argnums=0, compiler_options=options) for f in (_begin, _advance, _end))
    )


class Tiles:
    """Runs one kind of round for one chain and key. Its methods may be called from any thread,
    inside `jax.enable_x64()`."""

    def __init__(
        self, kernel: Round, chain: Chain, seed: np.ndarray, stop: threading.Event
    ) -> None:
        platform = jax.default_backend()
        self.lanes = tile_width(chain.work, platform)
        self._compiled = _kernels(platform, self.lanes)
        self._kernel, self._seed, self._stop = kernel, seed, stop
        self._chain = jax.device_put(chain)
        self._ticks = 1

    def begin(
        self, indices: np.ndarray, purpose: Purpose, attempt: int, memory: Tree, window: int
    ) -> tuple[Noise, Tree]:
        """Start a round for `lanes` sample indices."""
        address = self._seed, index_words(indices), np.uint32(purpose), np.uint32(attempt)
        return self._compiled.begin(self._kernel, self._chain, address, memory, np.int32(window))

    def advance(self, noise: Noise, carry: Tree, most: int) -> Tree:
        """Run at most `most` ticks, and fewer if they would take long."""
        if self._stop.is_set():
            raise CancelledError
        ticks, began = min(self._ticks, most), time.perf_counter()
        carry = self._compiled.advance(self._kernel, self._chain, noise, carry, np.int32(ticks))
        if int(carry.left) > 0 and ticks == self._ticks:
            speedup = _CALL_SECONDS / (time.perf_counter() - began)
            self._ticks = int(np.clip(ticks * min(speedup, 16), 1, 2**30))
        return carry

    def end(self, noise: Noise, carry: Tree) -> Outcome:
        outcome = self._compiled.end(self._kernel, self._chain, noise, carry)
        outcome = jax.tree.map(np.asarray, outcome)
        if np.isnan(outcome.undecided).any():
            raise InvalidModel(self._chain.fault)
        return outcome

    def sample_shapes(self, memory: Tree) -> Tree:
        """The shapes and types of one sample, given the memory that it starts with."""
        address = self._seed, index_words(np.arange(self.lanes)), np.uint32(0), np.uint32(0)
        memory = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((*x.shape, self.lanes), x.dtype), memory
        )
        begin, _, end = self._compiled
        begun = begin.eval_shape(self._kernel, self._chain, address, memory, np.int32(1))
        shapes = end.eval_shape(self._kernel, self._chain, *begun).sample
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), shapes)
