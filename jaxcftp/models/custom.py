"""Chains that users write: functions of one state and one JAX key, mapped across a tile.

A move is a key. Imputing one is by rejection: draw keys until the update makes the observed
transition. That is exact for any discrete chain. Continuous chains supply their own conditioned
update instead, and the move is then the transition and a key for that update.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcftp.errors import InvalidModel
from jaxcftp.models.lanewise import lanewise, tuned
from jaxcftp.noise import Noise
from jaxcftp.protocols import Ability, Chain, Description, Model, share
from jaxcftp.trees import Tree, across_lanes, is_traced, pytree, static, where

Update = Callable[[Tree, Array], Tree]
Conditioned = Callable[[Tree, Tree, Tree, Array], Tree]

_MOST_TRIES = 2**20


class Move(NamedTuple):
    key: Array
    transition: tuple[Tree, Tree] | None = None  # The states before and after, if conditioned.
    failed: Array | None = None  # Where rejection found no key.


class Bounds(NamedTuple):
    value: Tree
    failed: Array


@dataclasses.dataclass(frozen=True, eq=False)
class Rules:
    """The user's functions, for one sample. Each model has its own, compared by identity, so a
    function that reads a global variable is compiled again for a new model."""

    update: Update | None
    update_bounds: Update | None
    collapse: Callable[[Tree], tuple[Tree, Array]] | None
    contains: Callable[[Tree, Tree], Array] | None
    reverse: Update | None
    impute_bounds: Conditioned | None
    whole_maps: bool = True
    leq: Callable[[Tree, Tree], Array] | None = None  # The order, if the chain is monotone.


@pytree
class CustomChain(Chain):
    everything: Tree
    first_state: Tree
    rules: Rules = static()

    advice = (
        "Check that the update uses its key in the same way for every state, so that the bounds "
        "can meet exactly; jaxcftp.check tests a chain."
    )
    fault = (
        "the chain gave NaN, or Fill's algorithm found no map that undoes a step of `reverse`. "
        "Look for 0/0 and inf - inf at the bounds; test `reverse` and `impute` with jaxcftp.check; "
        "and if a transition can be rarer than 1 in 100,000, give `impute`."
    )

    @property
    def abilities(self) -> Ability:
        rules = self.rules
        able = Ability.MAPS if rules.update else Ability(0)
        if rules.reverse and self.first_state is not None:
            able |= Ability.REVERSAL | (Ability.IMPUTATION if rules.whole_maps else Ability(0))
        return able

    def missing(self, needs: Ability) -> str:
        if Ability.MAPS in needs:
            return "a monotone `update`, and this chain has only upward kernels"
        if Ability.REVERSAL in self.abilities:
            return "`impute`, which gives whole maps, and this chain has only `upward`"
        return "the chain's time reversal, as `reverse` (`update` itself, if it is reversible)"

    @property
    def work(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.everything))

    def bounds(self, lanes: int) -> Bounds:
        return Bounds(across_lanes(self.everything, lanes), jnp.zeros(lanes, bool))

    def move(self, noise: Noise) -> Move:
        return Move(noise.key_data())

    def step(self, state: Tree, move: Move) -> Tree:
        assert self.rules.update is not None
        return apply("update", self.rules.update, state, move.key)

    def bound_step(self, bounds: Bounds, move: Move) -> Bounds:
        rule = self.rules.update_bounds if move.transition is None else self.rules.impute_bounds
        assert rule is not None
        value = apply("update", rule, bounds.value, *(move.transition or ()), move.key)
        return Bounds(value, bounds.failed if move.failed is None else bounds.failed | move.failed)

    def reverse(self, state: Tree, noise: Noise) -> tuple[Tree, Move]:
        assert self.rules.reverse is not None
        earlier = apply("reverse", self.rules.reverse, state, noise.key_data())
        if self.rules.impute_bounds:
            return earlier, Move(noise.channel(1).key_data(), (earlier, state))
        tries = noise.fold(0)

        def try_again(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            number, key, failed = loop
            key = where(failed, tries.at(number).key_data(), key)
            return number + 1, key, _differ(self.step(earlier, Move(key)), state).any(axis=0)

        _, key, failed = lax.while_loop(
            lambda loop: loop[2].any() & (loop[0] < _MOST_TRIES),
            try_again,
            (jnp.int32(0), jnp.zeros((2, noise.lanes), np.uint32), jnp.ones(noise.lanes, bool)),
        )
        return earlier, Move(key, None, failed)

    def undecided(self, bounds: Bounds) -> Array:
        if self.rules.collapse is None:
            undecided = share(_differ(*bounds.value))
        else:
            undecided = 1 - lanewise(self.rules.collapse, bounds.value)[1].astype(np.float32)
        broken = bounds.failed | _differ(bounds.value, bounds.value).any(axis=0)  # NaN != NaN
        return jnp.where(broken, np.nan, undecided)

    def collapse(self, bounds: Bounds) -> Tree:
        if self.rules.collapse is None:
            return bounds.value[0]
        return lanewise(self.rules.collapse, bounds.value)[0]

    def contains(self, bounds: Bounds, state: Tree) -> Array:
        if self.rules.contains is None:
            raise InvalidModel("bounds with their own `collapse` need `contains` to be checked")
        return lanewise(self.rules.contains, bounds.value, state)

    def output(self, state: Tree, noise: Noise) -> Tree:
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), state)

    def start(self) -> Tree:
        return self.first_state

    def encode(self, sample: Any) -> Tree:
        if not self.rules.whole_maps:
            raise InvalidModel(
                "with `upward`, Fill starts at the bottom; leave start_state as None"
            )
        return conform("start_state", as_state("start_state", sample), self.first_state)

    @property
    def monotone(self) -> bool:
        return self.rules.leq is not None

    def extremes(self, bounds: Bounds) -> tuple[Tree, Tree]:
        return bounds.value


def apply(name: str, rule: Callable[..., Tree], value: Tree, *rest: Tree) -> Tree:
    """Call a user's rule on each lane. The last argument is key data."""

    def once(value: Tree, *rest: Tree) -> Tree:
        key = jax.random.wrap_key_data(rest[-1], impl="threefry2x32")
        return conform(f"the result of {name}", rule(value, *rest[:-1], key), value)

    return lanewise(tuned(once), value, *rest)


def as_state(name: str, tree: Tree) -> Tree:
    """Make the leaves arrays whose types do not depend on JAX's x64 setting."""

    def convert(leaf: Any) -> Any:
        if is_traced(leaf):
            return leaf
        array = np.asarray(leaf)
        if array.dtype.kind not in "biuf" or np.isnan(array).any():
            raise InvalidModel(f"{name} must hold real numbers, with no NaN; it holds {leaf!r}")
        if array.dtype.kind == "f":
            return array.astype(np.float64)
        return array.astype(np.int64) if array.dtype == np.int32 else array

    if not jax.tree.leaves(tree):
        raise InvalidModel(f"{name} must be a number, an array or a pytree of them; got {tree!r}")
    return jax.tree.map(convert, tree)


def conform(name: str, tree: Tree, like: Tree) -> Tree:
    """Give `tree` the types of `like`, or say how the two differ."""
    found, wanted = (jax.tree.map(np.shape, x) for x in (tree, like))
    if _layout(tree) != _layout(like):
        raise InvalidModel(f"{name} has shape {found}, but it must be shaped like {wanted}")

    def cast(leaf: Any, model: Any) -> Any:
        leaf = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
        if leaf.dtype.kind == "f" and model.dtype.kind != "f":
            raise InvalidModel(
                f"{name} is floating point where the state is {model.dtype}; "
                "write the starting states as floats, such as 0.0, or cast the result"
            )
        return leaf.astype(model.dtype)

    return jax.tree.map(cast, tree, like)


def _layout(tree: Tree) -> tuple[Any, ...]:
    return jax.tree.structure(tree), [np.shape(leaf) for leaf in jax.tree.leaves(tree)]


def _differ(a: Tree, b: Tree) -> Array:
    """With shape (numbers in a state, lanes): where two tiles of states differ."""
    pairs = zip(jax.tree.leaves(a), jax.tree.leaves(b))
    return jnp.concatenate([(x != y).reshape(-1, x.shape[-1]) for x, y in pairs])


def entrywise_leq(a: Tree, b: Tree) -> Array:
    pairs = zip(jax.tree.leaves(a), jax.tree.leaves(b))
    return functools.reduce(jnp.logical_and, (jnp.all(x <= y) for x, y in pairs))


def _between(leq: Callable[[Tree, Tree], Array]) -> Callable[[Tree, Tree], Array]:
    return lambda bounds, state: leq(bounds[0], state) & leq(state, bounds[1])


def _on_both(rule: Callable[..., Tree] | None) -> Any:
    return rule and (lambda bounds, *rest: tuple(rule(state, *rest) for state in bounds))


def _check_functions(**functions: Any) -> None:
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise InvalidModel(f"{name} must be a function; got {type(function).__name__}")


def _check_fill(reverse: Any, conditioned: Any, state: Tree) -> None:
    if conditioned and not reverse:
        raise InvalidModel("Fill's algorithm also needs `reverse`, the time reversal of the chain")
    if reverse and not conditioned and any(x.dtype.kind == "f" for x in jax.tree.leaves(state)):
        raise InvalidModel(
            "with floating-point states, `reverse` needs `impute` too, because no key would "
            "repeat a continuous transition; if the states are discrete, write them as integers"
        )


def _extremes(bottom: Tree, top: Tree) -> tuple[Tree, Tree]:
    """The two states, with the same shapes and types."""
    bottom, top = as_state("bottom", bottom), as_state("top", top)
    if _layout(bottom) != _layout(top):
        shapes = [jax.tree.map(np.shape, state) for state in (bottom, top)]
        raise InvalidModel(f"bottom and top must have one shape, but they have {shapes}")
    types = jax.tree.map(lambda a, b: np.promote_types(a.dtype, b.dtype), bottom, top)
    bottom, top = (jax.tree.map(lambda x, t: x.astype(t), s, types) for s in (bottom, top))
    return bottom, top


def monotone_chain(
    update: Update | None,
    bottom: Tree,
    top: Tree,
    *,
    leq: Callable[[Tree, Tree], Array] | None = None,
    reverse: Update | None = None,
    impute: Conditioned | None = None,
    upward: Conditioned | None = None,
) -> Model:
    """Your own chain, whose update keeps a partial order.

    States are arrays or pytrees of them. Write each function for one sample, in ordinary JAX.

    Args:
        update: `update(state, key)` gives the next state. With one key, x <= y must give
            update(x) <= update(y). It may be `None` if the chain has only `upward` kernels.
        bottom: The least state.
        top: The greatest state.
        leq: `leq(x, y)` is the order, if it is not entry by entry. Only `check` uses it.
        reverse: For `Fill`: `reverse(state, key)` takes a step of the time-reversed chain. For a
            reversible chain, pass `update`. With integer states nothing more is needed.
        impute: For `Fill`: `impute(state, before, after, key)` updates `state` by a random map that
            is conditioned to send `before` to `after`.
        upward: For `Fill`, in place of `impute`, with the same arguments: a draw from the upward
            kernel (Fill 1998, 7.1). It is called only with `state` above `before`.

    Example:
        >>> import jax, jax.numpy as jnp, jaxcftp as jc
        >>> def walk(x, key):
        ...     return jnp.clip(x + jax.random.rademacher(key, ()), 0, 2)
        >>> jc.sample(0, jc.monotone_chain(walk, 0, 2), 10).samples.shape
        (10,)
    """
    _check_functions(update=update, leq=leq, reverse=reverse, impute=impute, upward=upward)
    if (impute and upward) or not (update or upward):
        raise InvalidModel("give `update` or `upward`, and at most one of `impute` and `upward`")
    bottom, top = _extremes(bottom, top)
    _check_fill(reverse, impute or upward, bottom)
    conditioned = _on_both(impute)
    if upward:
        # The path itself is the lower bound, and the upper one is coupled above it. They can
        # meet at time 0 only in the bottom state, so that is the only valid start.
        conditioned = lambda bounds, before, after, key: (  # noqa: E731
            after,
            upward(bounds[1], before, after, key),
        )
    leq = leq or entrywise_leq
    rules = Rules(
        update, _on_both(update), None, _between(leq), reverse, conditioned, not upward, leq
    )
    return Model(CustomChain((bottom, top), bottom, rules), Description("monotone_chain"))


def bounding_chain(
    update: Update,
    update_bounds: Update,
    bounds: Tree,
    *,
    collapse: Callable[[Tree], tuple[Tree, Array]] | None = None,
    contains: Callable[[Tree, Tree], Array] | None = None,
    reverse: Update | None = None,
    start_state: Tree = None,
    impute: Conditioned | None = None,
) -> Model:
    """Your own chain, with your own bounds on where its trajectories can be.

    Args:
        update: `update(state, key)` gives the next state.
        update_bounds: `update_bounds(bounds, key)` gives bounds that contain `update(state, key)`
            for every state inside `bounds`.
        bounds: Bounds that contain every state: a pair `(lower, upper)`, or with `collapse`, any
            pytree.
        collapse: `collapse(bounds)` gives `(state, single)`: whether the bounds hold a single
            state, and which. For a pair, the default compares the two.
        contains: `contains(bounds, state)`. Only `check` uses it. For a pair, the default compares
            entry by entry.
        reverse: For `Fill`: `reverse(state, key)` takes a step of the time-reversed chain.
        start_state: For `Fill`: any state of positive probability.
        impute: For `Fill`, needed if the states are not integers: `impute(bounds, before, after,
            key)` updates the bounds by a random map conditioned to send `before` to `after`.

    Example:
        >>> import jax, jax.numpy as jnp, jaxcftp as jc
        >>> def update(x, key):  # An anti-monotone rule: 1 can follow only 0.
        ...     return (1 - x) * jax.random.bernoulli(key)
        >>> def update_bounds(bounds, key):
        ...     return update(bounds[1], key), update(bounds[0], key)
        >>> jc.sample(0, jc.bounding_chain(update, update_bounds, (0, 1)), 10).samples.shape
        (10,)
    """
    _check_functions(collapse=collapse, contains=contains, reverse=reverse, impute=impute)
    if not (callable(update) and callable(update_bounds)):
        raise InvalidModel("update and update_bounds must be functions of a value and a key")
    if collapse:
        bounds = as_state("bounds", bounds)
    elif isinstance(bounds, tuple | list) and len(bounds) == 2:
        bounds, contains = _extremes(*bounds), contains or _between(entrywise_leq)
    else:
        raise InvalidModel("bounds must be a pair (lower, upper), unless you give `collapse`")
    if (reverse is None) != (start_state is None):
        raise InvalidModel("Fill's algorithm needs both `reverse` and `start_state`")
    if start_state is not None:
        start_state = as_state("start_state", start_state)
    _check_fill(reverse, impute, start_state)
    rules = Rules(update, update_bounds, collapse, contains, reverse, impute)
    return Model(CustomChain(bounds, start_state, rules), Description("bounding_chain"))
