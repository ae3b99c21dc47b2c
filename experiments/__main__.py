"""Run the named experiments, or all of them. An experiment is a module here with a function
`main(out, quick=False)`, which writes its tables and pictures into the folder `out`."""

import importlib
import pkgutil
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib.pyplot as plt

import experiments
from experiments.report import options


def discover() -> dict[str, Callable[[Path, bool], object]]:
    modules = {
        found.name: importlib.import_module(f"experiments.{found.name}")
        for found in pkgutil.iter_modules(experiments.__path__)
        if not found.ispkg and not found.name.startswith("_")
    }
    return {name: module.main for name, module in modules.items() if hasattr(module, "main")}


def run(words: Sequence[str]) -> int:
    """Give the exit status. One failure does not cost the other experiments' results."""
    known, parser = discover(), options("Run the named experiments, or all of them.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    arguments = parser.parse_args(words)
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"no experiment is called {unknown[0]}; choose from {', '.join(known)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    failed = []
    for name in arguments.names or known:
        print(f"## {name}\n", flush=True)
        began = time.monotonic()
        try:
            known[name](arguments.out, arguments.quick)
        except Exception:
            traceback.print_exc()
            failed.append(name)
        plt.close("all")
        print(f"{name} took {time.monotonic() - began:.0f} s.\n", flush=True)
    print(f"The tables and pictures are in {arguments.out}.")
    if failed:
        print(f"These experiments failed: {', '.join(failed)}.", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
