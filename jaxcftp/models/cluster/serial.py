"""Long loops over scalars, at the speed of compiled code.

XLA on a CPU dispatches each operation of a loop separately, at perhaps 100 ns a time, unless it
judges the loop small and compiles it as one function. It misjudges loops that index large arrays,
so `serial` marks them itself. The mark is only a hint: without it the results are the same.

A loop must also write an array before it reads it, and carry what it has read to the next turn.
If a read and a write in one turn are unordered, XLA copies the whole array to keep them apart.
"""

import functools
from collections.abc import Callable

import jax
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata

from jaxcftp.trees import Tree


def serial(loops: Callable[..., Array]) -> Callable[..., Array]:
    """Decorate a function made only of loops over scalars. Its buffers come as arguments."""
    compiled = jax.jit(loops)

    @sequential_vmap  # In lockstep, every turn would select between whole arrays.
    def on_cpu(*arguments: Tree) -> Array:
        return set_xla_metadata(compiled(*arguments), xla_cpu_small_call="true", inlineable="false")

    @functools.wraps(loops)
    def anywhere(*arguments: Tree) -> Array:
        return lax.platform_dependent(*arguments, cpu=on_cpu, default=compiled)

    return anywhere


def get(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)
