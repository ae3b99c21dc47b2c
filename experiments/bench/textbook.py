"""Monotone CFTP as a JAX user would first write it: `vmap`, `jax.random` and `while_loop`."""

import jax
import jax.numpy as jnp
from jax import lax

from experiments.bench.harness import seconds


def cftp(key, update, bottom, top):
    def run(window):
        def step(i, bounds):
            step_key = jax.random.fold_in(key, window - i)
            return update(bounds[0], step_key), update(bounds[1], step_key)

        return lax.fori_loop(0, window, step, (bottom, top))

    _, (lower, _) = lax.while_loop(
        lambda loop: (loop[1][0] != loop[1][1]).any(),
        lambda loop: (2 * loop[0], run(loop[0])),
        (1, (bottom, top)),
    )
    return lower


def seconds_a_sample(update, bottom, top, n, repeats=3):
    @jax.jit
    def many(seed):
        keys = jax.random.split(jax.random.key(seed), n)
        return jax.vmap(lambda key: cftp(key, update, bottom, top))(keys)

    compiled = many.lower(0).compile()
    return seconds(lambda seed: compiled(seed).block_until_ready(), repeats) / n


def ising_torus(side, beta):
    """The checkerboard heat bath's update, bottom and top."""
    black = jnp.indices((side, side)).sum(0) % 2 == 0

    def update(spins, key):
        uniform = jax.random.uniform(key, spins.shape)
        for colour in (black, ~black):
            near = sum(jnp.roll(spins, step, axis) for step in (1, -1) for axis in (0, 1))
            up = uniform < jax.nn.sigmoid(2 * beta * near)
            spins = jnp.where(colour, jnp.where(up, 1, -1), spins).astype(jnp.int8)
        return spins

    top = jnp.ones((side, side), jnp.int8)
    return update, -top, top
