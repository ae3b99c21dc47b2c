"""Compiled kernels for one tile of samples.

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

from jaxcftp.engine.backend import compiler_options, tile_width
from jaxcftp.errors import InvalidModel
from jaxcftp.methods.base import Outcome, Round
from jaxcftp.noise import Noise, Purpose, index_words, stream
from jaxcftp.protocols import Chain
from jaxcftp.trees import Tree

# A kernel call cannot be interrupted, so a long round is cut into calls of about this length.
_CALL_SECONDS = 0.2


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
def _kernels(platform: str, lanes: int, scalar_loops: bool) -> _Kernels:
    options = compiler_options(platform, lanes, scalar_loops)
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
        self._compiled = _kernels(platform, self.lanes, chain.scalar_loops)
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
