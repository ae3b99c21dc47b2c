import jax
import jax.numpy as jnp

import jaxcftp as jc
from tests.conformance.case import FORWARD, Case


def walk(x, key):
    """The papers' reflecting walk on {0, 1, 2}, driven by one fair coin."""
    return jnp.clip(x + jnp.where(jax.random.bernoulli(key), 1, -1), 0, 2)


def walk_above(y, before, after, key):
    """The walk's upward kernel. Its step shows which way the coin fell."""
    up = (after > before) | (after == 2)
    return jnp.clip(y + jnp.where(up, 1, -1), 0, 2)


def turn(step):
    """Round a 3-cycle, or with probability 0.3 a jump to 0."""
    return lambda x, key: jnp.where(jax.random.uniform(key) < 0.3, 0, (x + step) % 3)


def turn_all(possible, key):
    images = jax.vmap(turn(1), (0, None))(jnp.arange(3), key)
    return jnp.zeros(3, bool).at[images].max(possible)


def turn_back(x, key):
    """The reversal of `turn(1)`, whose stationary law is proportional to 0.7 ** x."""
    into_zero = jax.random.choice(key, 3, p=jnp.array([0.3, 0.21, 0.49]))
    return jnp.where(x == 0, into_zero, x - 1)


def uniform():
    return [0, 1, 2], [1, 1, 1]


CASES = [
    Case("monotone-chain", lambda: jc.monotone_chain(walk, 0, 2, reverse=walk), uniform),
    Case(
        "upward-kernels",
        lambda: jc.monotone_chain(None, 0, 2, reverse=walk, upward=walk_above),
        uniform,
        methods=("fill",),
    ),
    Case("no-reversal", lambda: jc.monotone_chain(walk, 0, 2), uniform, methods=FORWARD, n=2_000),
    Case(
        "set-valued-bounds",
        lambda: jc.bounding_chain(
            turn(1),
            turn_all,
            jnp.ones(3, bool),
            collapse=lambda possible: (possible.argmax(), possible.sum() == 1),
            contains=lambda possible, x: possible[x],
            reverse=turn_back,
            start_state=1,
        ),
        lambda: ([0, 1, 2], [1, 0.7, 0.49]),
    ),
]
