"""Which ends are joined, while a sweep closes and opens the edges one at a time.

When a sweep reaches edge e, the graph has the new edges before e and the old edges after it. So it
is known in advance when an old edge goes, and a new edge stays to the end. A union-find forest
whose links *expire* then answers every question, with no search and no deletion. Its invariant: at
the present time and at each later one, the links still alive join the same nodes as the edges still
alive. A link points to a smaller number, and paths are short if the nodes are numbered at random.

Edges that are open both before and after the sweep are contracted first, once for both bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcftp.models.cluster.serial import get, put, serial
from jaxcftp.trees import Tree

# A move's bits: the edge opens in any case, or it opens if its ends' connection favours that.
# `ASK` only reports the connection.
OPEN, DEPENDS, ASK = np.uint8(1), np.uint8(2), np.uint8(4)
# An edge's bits in a pair of bounds. A single state has only the first.
LOW, HIGH = np.uint8(1), np.uint8(2)

_ZERO, _NEVER = np.uint32(0), np.uint32(2**32 - 1)


class _Forest(NamedTuple):
    parent: Array
    expiry: Array  # The link to the parent is alive before this time.


class _Walk(NamedTuple):
    """An edge on its way into the forest, and the link that its larger end already has."""

    larger: Array
    smaller: Array
    until: Array
    parent: Array
    expiry: Array


def roots(size: int, first: Array, second: Array, is_open: Array) -> Array:
    """The smallest node in each node's cluster. Nodes are uint32."""
    return _roots(lax.iota(np.uint32, size), jnp.zeros_like(first), first, second, is_open)


def joined(
    size: int, first: Array, second: Array, old: Array, move: Array, attracts: Array, chains: int
) -> Array:
    """Sweep one state or a pair of bounds, and say whether each edge found its ends joined.

    The answer has a bit for each chain, and holds where the move has `DEPENDS` or `ASK`.
    """
    kept = (old & LOW != 0) & (move == OPEN)
    root = roots(size, first, second, kept)
    first, second = (root.at[ends].get(mode="promise_in_bounds") for ends in (first, second))
    apart = first != second
    answers = jnp.where(apart, np.uint8(0), np.uint8(2**chains - 1))
    forests = [_bare(size)] * chains
    buffer = jnp.zeros_like(first)
    return _sweep(forests, buffer, answers, first, second, old * apart, move * apart, attracts)


def opened(move: Array, answers: Array, attracts: Array, chains: int) -> Array:
    """The new bits of an edge. If joined ends repel, each bound depends on the other's answer."""
    every = np.uint8(2**chains - 1)
    crossed = answers if chains == 1 else (answers >> 1) | ((answers & LOW) << 1)
    favoured = jnp.where(attracts, answers, crossed ^ every)
    return jnp.where(move & OPEN != 0, every, favoured * (move & DEPENDS != 0))


def _bare(size: int) -> _Forest:
    return _Forest(lax.iota(np.uint32, size), jnp.zeros(size, np.uint32))


@jax.jit(inline=True)
def _insert(forest: _Forest, a: Array, b: Array, until: Array, now: Array) -> tuple[_Forest, Array]:
    """Add an edge that is alive before `until`, and say whether its ends were joined already.

    The edge and the link at its larger end are two sides of a triangle. The side that lives longer
    becomes the link, and the third side, with the shorter life, is inserted in its turn: that joins
    the same nodes at every time. The walk ends with a loop if the ends were joined, and with a dead
    edge if they were not. An edge that is dead from the start does nothing, and gives false.
    """

    def reach(forest: _Forest, a: Array, b: Array, until: Array) -> tuple[_Forest, _Walk]:
        larger = lax.max(a, b)
        parent, expiry = get(forest.parent, larger), get(forest.expiry, larger)
        # Path halving: the grandparent will do, if the parent's own link lives as long.
        brief = get(forest.expiry, parent) < expiry
        parent = lax.min(parent, get(forest.parent, parent) | _NEVER * brief)
        return forest, _Walk(larger, lax.min(a, b), until, parent, expiry)

    def climb(loop: tuple[_Forest, _Walk]) -> tuple[_Forest, _Walk]:
        forest, (larger, smaller, until, parent, expiry) = loop
        better = (until > expiry) | ((until == expiry) & (smaller < parent))
        forest = _Forest(
            put(forest.parent, larger, lax.select(better, smaller, parent)),
            put(forest.expiry, larger, lax.max(until, expiry)),
        )
        return reach(forest, parent, smaller, lax.min(until, expiry))

    forest, walk = lax.while_loop(
        lambda loop: (loop[1].larger != loop[1].smaller) & (loop[1].until > now),
        climb,
        reach(forest, a, b, until),
    )
    return forest, walk.until > now


def _listed(buffer: Array, marks: Array) -> tuple[Array, Array]:
    """The edges with a nonzero mark, and their number. Loops over them mispredict less."""

    def note(edge: Array, loop: tuple[Array, Array]) -> tuple[Array, Array]:
        return put(loop[0], loop[1], edge), loop[1] + (get(marks, edge) != 0)

    return _count(len(marks), note, (buffer, _ZERO))


def _count(stop: Array | int, body: Callable[[Array, Tree], Tree], carry: Tree) -> Tree:
    """`fori_loop` with an unsigned counter, which needs half the clamping as an index."""
    return lax.while_loop(
        lambda loop: loop[0] < stop, lambda loop: (loop[0] + 1, body(*loop)), (_ZERO, carry)
    )[1]


@serial
def _roots(parent: Array, buffer: Array, first: Array, second: Array, is_open: Array) -> Array:
    """Plain union-find, by Rem's method: splice the larger of two parents onto the smaller."""
    edges, count = _listed(buffer, is_open)

    def reach(parent: Array, a: Array, b: Array) -> tuple[Array, ...]:
        over_a, over_b = get(parent, a), get(parent, b)
        node = lax.select(over_a > over_b, a, b)
        return parent, node, a ^ b ^ node, lax.max(over_a, over_b), lax.min(over_a, over_b)

    def splice(loop: tuple[Array, ...]) -> tuple[Array, ...]:
        parent, node, other, larger, smaller = loop
        return reach(put(parent, node, smaller), larger, other)

    def add(i: Array, parent: Array) -> Array:
        edge = get(edges, i)
        start = reach(parent, get(first, edge), get(second, edge))
        return lax.while_loop(lambda loop: loop[3] != loop[4], splice, start)[0]

    def flatten(node: Array, loop: tuple[Array, Array]) -> tuple[Array, Array]:
        parent = put(loop[0], node, loop[1])
        return parent, get(parent, get(parent, node + 1))

    return _count(len(parent), flatten, (_count(count, add, parent), _ZERO))[0]


@serial
def _sweep(
    forests: list[_Forest],
    buffer: Array,
    answers: Array,
    first: Array,
    second: Array,
    old: Array,
    move: Array,
    attracts: Array,
) -> Array:
    """Edge e is updated at time e + 1, and its old self expires then."""
    bits = (LOW, HIGH)[: len(forests)]
    edges, count = _listed(buffer, old)

    def load(i: Array, forests: list[_Forest]) -> list[_Forest]:
        edge = get(edges, count - 1 - i)  # The longest lived go first, and are never displaced.
        a, b, was = get(first, edge), get(second, edge), get(old, edge)
        return [
            _insert(forest, a, b, (edge + 1) * (was & bit != 0), _ZERO)[0]
            for forest, bit in zip(forests, bits)
        ]

    forests = _count(count, load, forests)
    moved, moves = _listed(buffer, move)

    def update(i: Array, loop: tuple[list[_Forest], Array]) -> tuple[list[_Forest], Array]:
        edge = get(moved, i)
        a, b, own, now = get(first, edge), get(second, edge), get(move, edge), edge + 1
        asked, known, answer = [], jnp.bool_(False), jnp.uint8(0)
        for forest, bit in zip(loop[0], bits):
            # To ask is to insert an edge that lives for this moment only. Ends that are joined in
            # the lower bound are joined in the upper.
            forest, found = _insert(forest, a, b, (now + 1) * ((own > OPEN) & ~known), now)
            known |= found
            answer |= bit * known
            asked.append(forest)
        new = opened(own, answer, attracts, len(bits))
        forests = [
            _insert(forest, a, b, _NEVER * (new & bit != 0), now)[0]
            for forest, bit in zip(asked, bits)
        ]
        return forests, put(loop[1], edge, answer)

    return _count(moves, update, (forests, answers))[1]
