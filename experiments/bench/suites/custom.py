"""Chains as users write them, with ordinary `jax.random` calls, against textbook JAX."""

import jax
import jax.numpy as jnp

import jaxcftp as jc
from experiments.bench import textbook
from experiments.bench.harness import seconds_a_sample, speedup


def queue(length, key):
    return jnp.clip(length + jnp.where(jax.random.uniform(key) < 0.45, 1, -1), 0, 30)


def tandem(lengths, key):
    """Eight queues in a row, each with room for ten. A customer who finds no room is lost."""
    arrival_key, service_key = jax.random.split(key)
    served = jax.random.bernoulli(service_key, 0.5, lengths.shape) & (lengths > 0)
    arrived = jnp.roll(served, 1).at[0].set(jax.random.bernoulli(arrival_key, 0.4))
    return jnp.minimum(lengths - served + arrived, 10)


def run():
    chains = [
        ("one queue, 50,000", (queue, jnp.array(0), jnp.array(30)), 50_000),
        ("eight queues, 10,000", (tandem, jnp.zeros(8, int), jnp.full(8, 10)), 10_000),
        ("16x16 Ising, 2,000", textbook.ising_torus(16, 0.3), 2_000),
    ]
    for name, chain, n in chains:
        ours = seconds_a_sample(jc.monotone_chain(*chain), n)
        theirs = textbook.seconds_a_sample(*chain, n, repeats=1)
        yield speedup(f"monotone_chain, {name} samples: against textbook JAX", ours, theirs, 3)
