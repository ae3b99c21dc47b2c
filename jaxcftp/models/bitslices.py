"""Bit-sliced arithmetic: one uint32 word holds one bit for each of 32 sites.

With W words, site i is bit i // W of word i % W. A fixed offset between sites is then a fixed
offset between words and a rotation of the bits.

A site's uniform is a string of 64 random bits, and bit p of 32 sites' uniforms is one word, called
plane p. Comparing a uniform with a threshold is settled at the first bit where they differ, so
`count_misses` reads a few planes everywhere, and the rest only where there is still a tie. The
answer is the one that all 64 bits give, whatever number is read at first.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcftp.noise import Noise
from jaxcftp.numerics import weave
from jaxcftp.trees import Tree, namespace

PLANES = 64
ONES = np.uint32(2**32 - 1)
_BITS = np.arange(32, dtype=np.uint32)

# Chooses one plane of each site's thresholds from that plane of the table, given the context.
Choose = Callable[[Array, Tree], Sequence[Array]]
# Where the uniform is known to be below the threshold, and where the two agree so far.
Comparison = tuple[Any, Any]
_OPEN = np.uint32(0), ONES


def pack(bits: Any) -> Any:
    """Pack the last axis, which runs over the sites."""
    xp = namespace(bits)
    bits = xp.pad(bits, [(0, 0)] * (bits.ndim - 1) + [(0, -bits.shape[-1] % 32)])
    rows = bits.reshape(*bits.shape[:-1], 32, -1).astype(np.uint32)
    return (rows << _BITS[:, None]).sum(axis=-2, dtype=np.uint32)


def unpack(words: Array, sites: int) -> Array:
    """From shape (words, lanes) to zeros and ones of shape (sites, lanes)."""
    bits = (words[None] >> _BITS[:, None, None]) & np.uint32(1)
    return bits.astype(np.uint8).reshape(-1, words.shape[1])[:sites]


def threshold_planes(probabilities: Any) -> Any:
    """The binary digits of probabilities, from shape (..., sites) to (PLANES, ..., words).

    A last axis of length 1 stands for the same value at every site, and keeps that length.
    """
    xp = namespace(probabilities)
    scaled = xp.clip(probabilities, 0, 1 - xp.finfo(probabilities.dtype).epsneg) * 2.0**32
    high = xp.floor(scaled)
    halves = high.astype(np.uint32), ((scaled - high) * 2.0**32).astype(np.uint32)
    if probabilities.shape[-1] == 1:
        shifts = _BITS[::-1].reshape(-1, *[1] * probabilities.ndim)
        return xp.concatenate([(half >> shifts & np.uint32(1)) * ONES for half in halves])
    if xp is jnp:
        return jnp.concatenate(
            [
                jax.vmap(lambda b, h=half: pack(h >> b & np.uint32(1)))(_BITS[::-1])
                for half in halves
            ]
        )
    return np.stack([pack(half >> b & np.uint32(1)) for half in halves for b in _BITS[::-1]])


def total(bits: Sequence[Array]) -> list[Array]:
    """Add up to seven one-bit numbers. The three digits come lowest first."""
    digits = [jnp.uint32(0)] * 3
    for carry in bits:
        for place in range(3):
            digits[place], carry = digits[place] ^ carry, digits[place] & carry
    return digits


def at_least(a: Sequence[Array], b: Sequence[Array]) -> Array:
    """Where a >= b, for numbers given as digits."""
    return functools.reduce(
        lambda lower, digit: (digit[0] & ~digit[1]) | (lower & ~(digit[0] ^ digit[1])),
        zip(a, b),
        jnp.uint32(ONES),
    )


def equals(digits: Sequence[Array], number: int) -> Array:
    matching = (digit if number >> place & 1 else ~digit for place, digit in enumerate(digits))
    return functools.reduce(jnp.bitwise_and, matching)


def digits_of(woven: Array) -> list[Array]:
    return [woven[..., place] for place in range(3)]


def first_planes(sites: int) -> int:
    """So many that a tile with this many sites has a tie no more than about one time in two."""
    return min(PLANES, 4 * math.ceil((math.log2(sites) + 3) / 4))


def count_misses(
    noise: Noise, words: int, table: Array, choose: Choose | None = None, context: Tree = ()
) -> Array:
    """For each site, count the thresholds (at most seven) that its uniform is not below.

    Args:
        noise: The uniforms' address.
        words: The number of words.
        table: From `threshold_planes`.
        choose: Makes a plane of the thresholds from a plane of the table, if they are not the same.
        context: Arrays of shape (lanes, words) for `choose`.

    Returns:
        The count's digits, woven into shape (lanes, words, 4). `digits_of` takes them apart.
    """
    lanes, every_word = np.arange(noise.lanes), np.arange(words, dtype=np.int32)
    by_row = jax.tree.map(lambda x: x[:, None] if x.ndim else x, noise)
    choose = choose or (lambda plane, _: list(plane))

    compared: list[Comparison] = []
    for block in range(first_planes(32 * words * noise.lanes) // 4):
        for plane, random in enumerate(by_row.block(every_word, block), 4 * block):
            bits = choose(table[plane], context)
            compared = [*map(_compare, compared or [_OPEN] * len(bits), bits, [random] * len(bits))]
    ties = functools.reduce(jnp.bitwise_or, [tied for _, tied in compared])

    def settle(woven: Array) -> Array:
        """In each lane, compare one word that has a tie again, with all its planes."""
        word = jnp.where(woven[..., 3] != 0, every_word, 0).max(axis=1)
        there = jax.tree.map(lambda x: x[lanes, word], context)
        thresholds = table[..., word] if table.shape[-1] > 1 else table
        randoms = weave(noise.block(word, np.arange(PLANES // 4)[:, None]))

        def read(plane: Array, compared: Comparison) -> Comparison:
            bits = jnp.stack(choose(thresholds[plane], there))
            return _compare(compared, bits, randoms[plane // 4, :, plane % 4])

        start = tuple(jnp.full((len(compared), noise.lanes), x) for x in _OPEN)
        below, _ = lax.fori_loop(0, PLANES, read, start)
        exact = weave([*total(list(~below)), jnp.zeros(noise.lanes, np.uint32)])
        return woven.at[lanes, word].set(exact, mode="promise_in_bounds", unique_indices=True)

    woven = weave([*total([~below for below, _ in compared]), ties])
    return lax.while_loop(lambda woven: woven[..., 3].max() != 0, settle, woven)


def _compare(so_far: Comparison, threshold: Array, random: Array) -> Comparison:
    below, tied = so_far
    return below | (tied & threshold & ~random), tied & ~(threshold ^ random)
