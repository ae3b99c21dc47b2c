"""Files of format 1 must always open. Never regenerate them: the values here are what they hold,
not what today's samplers would draw."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxcftp as jc
from tests.engine.support import WALK, snapshot

FIXTURES = Path(__file__).parent / "format_1"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["labelled.npz", "checkpoint"])
def test_a_result_and_its_checkpoint_open(name, monkeypatch):
    monkeypatch.setattr("jaxcftp.engine.run.STREAM_VERSION", 99)
    result = jc.load(FIXTURES / name)
    expected = np.array([[0, 1, 1], [1, 1, 1], [0, 1, 0], [1, 1, 1], [0, 1, 1]], np.int8)
    np.testing.assert_array_equal(result.samples, expected, strict=True)
    assert result.steps.tolist() == [1] * 5
    assert result.labels == ("sleep", "mood", "énergie")
    assert (result.provenance["start"], result.provenance["key"]) == (10, [0, 7, 0, 0])
    assert repr(result) == "Result(5 exact samples of ising, int8[3], by CFTP with update='sweep')"


def test_a_pytree_opens():
    samples = jc.load(FIXTURES / "pytree.npz").samples
    (levels,) = samples["levels"]
    assert (levels.tolist(), samples["queue"].tolist()) == ([[0, 0], [0, 1]], [1, 0])


def test_a_later_stream_does_not_add_to_the_checkpoint(tmp_path, monkeypatch):
    folder = shutil.copytree(FIXTURES / "checkpoint", tmp_path / "run")
    before = snapshot(folder)
    monkeypatch.setattr("jaxcftp.engine.run.STREAM_VERSION", 99)
    with pytest.raises(ValueError, match=r"different stream version.*\(stream 1\)"):
        jc.sample(7, WALK, 9, checkpoint=folder)
    assert snapshot(folder) == before
