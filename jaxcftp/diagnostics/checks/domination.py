"""Test a chain on an unbounded space: its reference chain is stationary, and dominates it.

Bounds that start far in the past meet, and then follow the stationary chain itself. That
trajectory must lie under the reference chain, and inside any bounds that start later.
"""

from typing import Any

import numpy as np

from jaxcftp.diagnostics.checks import laws
from jaxcftp.diagnostics.checks.probe import Probe, Violation, first, key_of, pick
from jaxcftp.protocols import Move, State

_LEAST_STEPS = 64
# The whole path is kept.
_MOST_STEPS = 1024


def run(probe: Probe) -> None:
    path, moves = [probe("reference", probe.noise())], list[Move]()
    longest, window = min(probe.max_steps, _MOST_STEPS), _LEAST_STEPS
    while True:
        while len(moves) < min(window, longest):
            earlier, move = probe("reverse", path[-1], probe.noise())
            path.append(earlier)
            moves.append(move)
        if window == _LEAST_STEPS:
            _require_stationary(probe, path)
        tested = _replay(probe, path[::-1], moves[::-1])
        if 2 * tested >= probe.n * len(moves) or window >= longest:
            break
        window *= 2
    if not tested:
        raise Violation(
            "untested",
            f"Nothing was tested: no bounds met within {longest:,} steps, so no state of the chain "
            "is known. Continuous states meet only under a coupler from jaxcftp.couplers.",
        )
    probe.notes.insert(0, f"The bounds and the reference chain held in {tested:,} updates.")


def _require_stationary(probe: Probe, path: list[State]) -> None:
    for steps in {1, len(path) - 1}:
        drawn = probe("reference", probe.noise())
        if found := laws.difference({"reference": drawn}, {"reference": path[steps]}):
            raise Violation(
                "reference",
                "Wrong reference: its first state must come from the stationary law of its "
                "reversed chain, but running that chain changes the law.",
                steps=steps,
                event=found.event,
                share_at_first=round(found.first, 4),
                share_later=round(found.second, 4),
            )


def _replay(probe: Probe, path: list[State], moves: list[Move]) -> int:
    """Run forwards in time, and count the updates of a known state."""
    old = young = probe("bounds_under", path[0])
    tested, known = 0, np.zeros(probe.n, bool)
    for move, later in zip(moves, path[1:]):
        state, under = probe("collapse", old), probe("bounds_under", later)
        old, following = probe("bound_step", old, move), probe("bound_step", young, move)
        new_state = probe("step", state, move)
        trials: list[tuple[str, Any, Any]] = [
            ("the state is inside the bounds, but not after one update", young, following),
            ("bounds that had met have lost their state", None, old),
            ("the state has left the bounds that the reference chain gives", None, under),
        ]
        for text, before, after in trials:
            if (lane := first(known & probe.outside(after, new_state))) is not None:
                raise Violation(
                    "bounds",
                    f"Leaking bound: {text}.",
                    **({} if before is None else {"bounds": probe.bounds(before, lane)}),
                    state=pick(state, lane),
                    **key_of(move, lane),
                    new_reference=pick(later, lane),
                    new_bounds=probe.bounds(after, lane),
                    new_state=pick(new_state, lane),
                )
        tested += int(known.sum())
        known = probe.met(old)
        young = under if probe.met(following).mean() >= 0.9 else following
    return tested
