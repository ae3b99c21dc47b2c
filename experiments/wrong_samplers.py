"""The papers' wrong samplers beside the right ones, with their predicted and measured bias.

Each chain here has so few states that a step is one of a few maps, written as a table. The law of
a composition of maps is then a vector, which predicts each wrong sampler's law exactly.
"""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from scipy import special, stats

import jaxcftp as jc
from experiments.report import command, table

THETA = 0.7
WALK = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1]]) / 2
_ROUNDS = 12  # No run of these chains outlasts 2^11 steps, to within rounding.


class Toy(NamedTuple):
    name: str
    model: Any
    support: np.ndarray  # The states, written as samples.
    law: np.ndarray
    maps: np.ndarray  # Row k is the image of every state under map k.
    chances: np.ndarray  # The probability of each map.
    watched: int  # The state whose probability the papers give.


class Trial(NamedTuple):
    toy: Toy
    sampler: str
    right: bool
    predicted: np.ndarray
    samples: np.ndarray


def walk() -> Toy:
    """The reflecting walk on 0, 1, 2 (Wilson 2000, 1.4)."""
    model = jc.models.finite_chain(WALK)
    maps = np.array([[0, 0, 1], [1, 2, 2]])
    return Toy("walk", model, np.arange(3), np.full(3, 1 / 3), maps, np.full(2, 1 / 2), 1)


def pair() -> Toy:
    """Two bonded spins with a field on the first, updated at random (Fill 1998, Example 5.2)."""
    model = jc.models.ising([[0, 1], [1, 0]], [1, 0], beta=THETA, update="random_site")
    spins = np.array(list(itertools.product([-1, 1], repeat=2)))
    maps, chances = [], []
    for site, field in enumerate([1, 0]):
        up = special.expit(2 * THETA * (spins[:, 1 - site] + field))
        for low, high in itertools.pairwise(np.unique([0, *up, 1])):
            moved = spins > 0
            moved[:, site] = low < up
            maps.append(moved @ [2, 1])
            chances.append((high - low) / 2)
    law = special.softmax(THETA * spins[:, 0] * (spins[:, 1] + 1))
    return Toy("two spins", model, spins, law, np.array(maps), np.array(chances), 0)


def simulate(toy: Toy, n: int, rounds: Iterator[int], restart: bool, seed: int) -> np.ndarray:
    """Run every state forwards for each round's steps, and stop once they agree at a round's end.
    With `restart`, a round starts from all the states again."""
    rng, everything = np.random.default_rng(seed), np.tile(np.arange(len(toy.law)), (n, 1))
    images, pending = everything.copy(), np.arange(n)
    while len(pending):
        if restart:
            images[pending] = everything[pending]
        for _ in range(next(rounds)):
            chosen = rng.choice(len(toy.maps), (len(pending), 1), p=toy.chances)
            images[pending] = toy.maps[chosen, images[pending]]
        pending = pending[np.ptp(images[pending], axis=1) > 0]
    return toy.support[images[:, 0]]


def predict(toy: Toy, rounds: list[int], restart: bool) -> np.ndarray:
    """The exact law of `simulate`, given that it stops within these rounds."""
    size = len(toy.law)
    functions = np.array(list(itertools.product(range(size), repeat=size)))
    digits, step = size ** np.arange(size)[::-1], np.zeros((len(functions), len(functions)))
    for image, chance in zip(toy.maps, toy.chances):
        step[np.arange(len(functions)), image[functions] @ digits] += chance
    identity = (functions == np.arange(size)).all(axis=1)
    constant, running, stopped = np.ptp(functions, axis=1) == 0, 1.0 * identity, np.zeros(size)
    for steps in rounds:
        for _ in range(steps):
            running = running @ step
        stopped += running[constant]
        running[constant] = 0
        running = identity * running.sum() if restart else running
    return stopped / stopped.sum()


def _doubling() -> Iterator[int]:
    return (2**k for k in itertools.count())


# The steps in each round, how many rounds the prediction needs, and whether a round restarts.
_FORWARD: dict[str, tuple[Callable[[], Iterator[int]], int, bool]] = {
    "forward coupling": (lambda: itertools.repeat(1), 2**_ROUNDS, False),
    "fresh coins on each restart": (_doubling, _ROUNDS, True),
    "doubling forward in time": (lambda: itertools.chain([1], _doubling()), _ROUNDS, False),
}


def trials(n: int) -> Iterator[Trial]:
    for toy in (walk(), pair()):
        for seed, (name, (rounds, count, restart)) in enumerate(_FORWARD.items()):
            predicted = predict(toy, list(itertools.islice(rounds(), count)), restart)
            yield Trial(toy, name, False, predicted, simulate(toy, n, rounds(), restart, seed))
        cftp, read_once, fill = (
            jc.sample(0, toy.model, n, method=method)
            for method in (jc.CFTP(first_window=1), jc.ReadOnce(block=4), jc.Fill(first_window=1))
        )
        # Two rounds are windows of 1 and 2 steps. CFTP records the last, and Fill their sum.
        impatient = cftp.samples[cftp.steps <= 2], fill.samples[fill.steps <= 3]
        yield Trial(
            toy, "CFTP, given up after 2 rounds", False, predict(toy, [2], True), impatient[0]
        )
        yield Trial(toy, "Fill, given up after 2 rounds", True, toy.law, impatient[1])
        for name, result in {"CFTP": cftp, "read-once CFTP": read_once, "Fill": fill}.items():
            yield Trial(toy, name, True, toy.law, result.samples)


def _counts(trial: Trial) -> np.ndarray:
    matches = (trial.samples == state for state in trial.toy.support)
    return np.array([match.reshape(len(match), -1).all(axis=1).sum() for match in matches])


def _row(trial: Trial) -> list[str]:
    toy, counts, n = trial.toy, _counts(trial), len(trial.samples)
    share = counts[toy.watched] / n
    return [
        toy.name,
        trial.sampler,
        f"P({toy.support[toy.watched]}) = {toy.law[toy.watched]:.6f}",
        f"{trial.predicted[toy.watched]:.6f}",
        f"{share:.4f} ± {np.sqrt(share * (1 - share) / n):.4f}",
        *(f"{abs(law - toy.law).sum() / 2:.4f}" for law in (trial.predicted, counts / n)),
        f"{stats.chisquare(counts, n * toy.law).pvalue:.2g}",
    ]


def _draw(done: list[Trial], path: Path) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
    for ax, (name, group) in zip(axes, itertools.groupby(done, lambda trial: trial.toy.name)):
        chosen = list(group)
        toy, names = chosen[0].toy, [trial.sampler for trial in chosen]
        truth, n = toy.law[toy.watched], np.array([len(trial.samples) for trial in chosen])
        shares = np.array([_counts(trial)[toy.watched] for trial in chosen]) / n
        predicted = [trial.predicted[toy.watched] - truth for trial in chosen]
        ax.barh(names, predicted, color="0.8", label="predicted")
        errors = 2 * np.sqrt(shares * (1 - shares) / n)
        ax.errorbar(shares - truth, names, xerr=errors, fmt=".", label="measured ± 2 s.e.")
        ax.axvline(0, color="black", linewidth=0.5)
        ax.locator_params(axis="x", nbins=4)
        ax.set(title=name, xlabel=f"bias of P({toy.support[toy.watched]})")
    axes[0].invert_yaxis()
    axes[0].legend()
    figure.savefig(path)


def main(out: Path, quick: bool = False) -> None:
    done = list(trials(10_000 if quick else 1_000_000))
    header = ["Chain", "Sampler", "Truth", "Predicted", "Measured"]
    header += ["Total variation, predicted", "Measured", "Chi-square p"]
    table(out / "wrong_samplers.md", header, map(_row, done))
    _draw(done, out / "wrong_samplers.png")


if __name__ == "__main__":
    command(main)
