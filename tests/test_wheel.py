import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
from hatchling.builders.wheel import WheelBuilder


def test_the_built_wheel_runs_outside_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(Path(__file__).parents[1])).build(
        directory=str(tmp_path), versions=["standard"]
    )
    site = tmp_path / "site"
    zipfile.ZipFile(wheel).extractall(site)
    (metadata,) = site.glob("*.dist-info")
    assert "jaxcftp = jaxcftp.cli:main" in (metadata / "entry_points.txt").read_text()
    assert (metadata / "licenses" / "LICENSE").exists()

    code = "import jaxcftp.cli as cli; print(cli.__file__); cli.main()"
    arguments = "sample ising --grid 4x4 --beta 0.2 -n 10 --seed 0 --out s.npz --plot s.png"
    run = subprocess.run(
        [sys.executable, "-c", code, *arguments.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.startswith(str(site))
    assert np.load(tmp_path / "s.npz")["samples"].shape == (10, 4, 4)
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
