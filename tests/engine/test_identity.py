"""A checkpoint knows a model by its parameters and by what its functions do, not by its name."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcftp as jc
from jaxcftp import models
from tests.conformance.case import METHODS, all_cases
from tests.engine.support import WALK

RATE = 0.4


def queue(draws_up):
    return jc.monotone_chain(lambda x, key: jnp.clip(x + 2 * draws_up(key) - 1, 0, 5), 0, 5)


def by_number(rate):
    return queue(lambda key: jax.random.uniform(key) < rate)


def by_table(rate, convert):
    """The table is long, and printing it would hide the entry that changes."""
    table = np.full(5000, 0.4)
    table[2500] = rate
    table = convert(table)
    return queue(lambda key: (jax.random.uniform(key, table.shape) < table)[2500])


def by_inner_jit(rate):
    table = np.array([rate, 0.5])
    return queue(jax.jit(lambda key: (jax.random.uniform(key, (2,)) < table)[0]))


def network(rate):
    couplings = np.full((3, 3), 0.2) - 0.2 * np.eye(3)
    couplings[0, 1] = couplings[1, 0] = rate
    return models.ising(couplings)


# Each gives a new model, with new function objects, from one parameter.
FAMILIES = {
    "closure": by_number,
    "NumPy table": lambda rate: by_table(rate, np.asarray),
    "JAX table": lambda rate: by_table(rate, jnp.asarray),
    "inner jit": by_inner_jit,
    "coupling": network,
    "field": lambda rate: models.ising_grid((3, 3), 0.2, field=np.diag([0, rate, 0])),
}


def claim(folder, model, **options):
    jc.sample(0, model, 0, checkpoint=folder, **options)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_a_small_change_in_any_parameter_is_refused(family, tmp_path):
    claim(tmp_path, family(0.4))
    claim(tmp_path, family(0.4))
    with pytest.raises(ValueError, match=r"different (model|update rule)"):
        claim(tmp_path, family(0.4000001))


@pytest.mark.parametrize("case", all_cases(), ids=lambda case: case.name)
def test_a_model_that_is_built_again_is_the_same(case, tmp_path):
    for model in (case.model, case.build()):
        claim(tmp_path, model, method=METHODS[case.methods[0]])
    assert jc.load(tmp_path).provenance["model"] == case.model.description.name


def test_globals_and_operations_count_and_names_do_not(tmp_path, monkeypatch):
    def reads_a_global(key):
        return jax.random.uniform(key) < RATE

    claim(tmp_path, queue(reads_a_global))
    claim(tmp_path, by_number(0.4))
    monkeypatch.setitem(globals(), "RATE", 0.41)
    for other in (reads_a_global, lambda key: jax.random.uniform(key) > 0.4):
        with pytest.raises(ValueError, match="different update rule"):
            claim(tmp_path, queue(other))


def test_structure_counts(tmp_path):
    claim(tmp_path, models.ising_grid((20, 30), 0.2))
    for other in ({"shape": (30, 20)}, {"shape": (20, 30), "periodic": False}):
        with pytest.raises(ValueError, match="different model"):
            claim(tmp_path, models.ising_grid(beta=0.2, **other))


def test_every_setting_of_fill_counts(tmp_path):
    claim(tmp_path, WALK, method=jc.Fill(start_state=1))
    claim(tmp_path, WALK, method=jc.Fill(start_state=np.int64(1)), max_steps=99)
    for other in (jc.Fill(start_state=2), jc.Fill(4, 1), jc.Fill(start_state=1, extend=True)):
        with pytest.raises(ValueError, match="different method"):
            claim(tmp_path, WALK, method=other)


def test_a_chain_that_calls_python_cannot_be_identified(tmp_path):
    def outside(key):
        shape = jax.ShapeDtypeStruct((), bool)
        uniform = jax.random.uniform(key)
        return jax.pure_callback(lambda u: u < RATE, shape, uniform, vmap_method="expand_dims")

    with pytest.raises(ValueError, match="calls back to Python"):
        claim(tmp_path, queue(outside))
