"""The commands of the finite models give the library's samples."""

import numpy as np
import pytest

import jaxcftp as jc
from jaxcftp import models
from jaxcftp.cli.app import run
from tests.conformance.cases.finite import BUMPY, QUEUE

pytestmark = pytest.mark.xdist_group("finite-commands")
LOGS = 1000.0 - np.arange(11)


@pytest.mark.parametrize(
    ("command", "values", "build"),
    [
        ("chain --rule inverse-cdf --matrix", QUEUE, models.finite_chain),
        ("weights --weights", BUMPY, models.birth_death),
        ("weights --log-weights", LOGS, lambda logs: models.birth_death(log_weights=logs)),
        ("move-to-front --weights", [2, 5, 1, 3], models.move_to_front),
        ("arborescence --weights", [2, 5, 1, 3], models.arborescence),
    ],
)
def test_a_command_gives_the_librarys_samples(command, values, build, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("in.csv", values, delimiter=",")
    assert run(f"sample {command} in.csv -n 50 --seed 3 --out s.npz".split()) == 0
    np.testing.assert_array_equal(jc.load("s.npz").samples, jc.sample(3, build(values), 50).samples)


def test_bad_input_is_explained(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("P.csv", QUEUE.T, delimiter=",")
    assert run(["sample", "chain", "--matrix", "P.csv"]) == 2
    assert "transpose" in capsys.readouterr().err
    assert run(["sample", "weights"]) == 2
    assert "--weights FILE or --log-weights FILE" in capsys.readouterr().err
