"""The files that hold results. docs/files.md describes the format."""

import collections
import contextlib
import csv
import dataclasses
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcftp.trees import Tree

FORMAT_VERSION = 1
FORMATS = (".npz", ".npy", ".csv")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds."""
    scratch = path.with_name(f".{path.stem}.{secrets.token_hex(4)}{path.suffix}")
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def format_of(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise ValueError(f"cannot tell the format of {path}: end its name in {', '.join(FORMATS)}")
    return path.suffix.lower()


def save(
    path: str | os.PathLike[str],
    samples: Tree,
    steps: np.ndarray,
    labels: tuple[Any, ...] | None,
    provenance: dict[str, Any],
) -> None:
    path = Path(path)
    suffix = format_of(path)
    if suffix == ".npy" and not isinstance(samples, np.ndarray):
        raise ValueError("a .npy file holds one array, and these samples are a pytree; use .npz")
    with replacing(path) as scratch:
        if suffix == ".csv":
            _write_csv(scratch, samples, labels)
            return
        with scratch.open("wb") as file:
            if suffix == ".npy":
                np.save(file, samples)
                return
            arrays: dict[str, Any] = {}
            header = {
                "samples": _encode(samples, arrays),
                "labels": _encode(labels, arrays),
                "provenance": provenance,
            }
            np.savez(file, format=FORMAT_VERSION, header=json.dumps(header), steps=steps, **arrays)


def load(path: str | os.PathLike[str]) -> tuple[Tree, np.ndarray, Any, dict[str, Any]]:
    with open(path, "rb") as file:
        try:
            arrays = np.lib.npyio.NpzFile(file, allow_pickle=False)
            version = int(arrays["format"])
            if version == FORMAT_VERSION:
                header = json.loads(str(arrays["header"]))
                samples, labels = (_decode(header[name], arrays) for name in ("samples", "labels"))
                return samples, arrays["steps"], labels, header["provenance"]
        except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError) as cause:
            raise ValueError(
                f"{path} is not a result that jaxcftp saved as .npz, or it is damaged ({cause})"
            ) from None
    raise ValueError(f"{path} has format {version}, which needs a newer jaxcftp: upgrade it")


def _encode(node: Any, arrays: dict[str, Any]) -> Any:
    """Describe a tree in JSON, and move its arrays into `arrays`."""
    if isinstance(node, np.ndarray):
        name = f"samples_{len(arrays)}" if arrays else "samples"
        arrays[name] = node
        return {"array": name}
    if isinstance(node, np.generic):
        node = node.item()
    if node is None or isinstance(node, str | int | float):
        return node
    if isinstance(node, dict):
        return {"dict": [[_encode(k, arrays), _encode(v, arrays)] for k, v in node.items()]}
    fields = getattr(node, "_fields", None)
    if dataclasses.is_dataclass(node):
        fields = [field.name for field in dataclasses.fields(node)]
    if fields is not None:
        record = {name: _encode(getattr(node, name), arrays) for name in fields}
        return {"record": [type(node).__name__, record]}
    if isinstance(node, list | tuple):
        return {"list" if isinstance(node, list) else "tuple": [_encode(x, arrays) for x in node]}
    leaves = jax.tree.leaves(node)
    return str(node) if leaves and leaves[0] is node else _encode(tuple(leaves), arrays)


def _decode(node: Any, arrays: Any) -> Any:
    if not isinstance(node, dict):
        return node
    ((kind, content),) = node.items()
    if kind == "array":
        return arrays[content]
    if kind == "dict":
        return {_decode(k, arrays): _decode(v, arrays) for k, v in content}
    if kind == "record":
        name, fields = content
        record: Any = collections.namedtuple(name, fields, rename=True)  # type: ignore[misc]
        return record(*(_decode(x, arrays) for x in fields.values()))
    return {"list": list, "tuple": tuple}[kind](_decode(x, arrays) for x in content)


def column_names(samples: Tree, labels: tuple[Any, ...] | None) -> list[Any]:
    """One name for each number in a sample."""
    if isinstance(samples, np.ndarray) and labels and samples.shape[1:] == (len(labels),):
        return list(labels)
    names = []
    for path, leaf in jax.tree.leaves_with_path(samples):
        stem = jax.tree_util.keystr(path, simple=True, separator="_") or "x"
        names += ["_".join([stem, *map(str, index)]) for index in np.ndindex(leaf.shape[1:])]
    return names


def _write_csv(path: Path, samples: Tree, labels: tuple[Any, ...] | None) -> None:
    leaves, names = jax.tree.leaves(samples), column_names(samples, labels)
    rows = max(1, 2**18 // max(1, len(names)))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        for first in range(0, len(leaves[0]), rows):
            parts = [leaf[first : first + rows] for leaf in leaves]
            writer.writerows(np.hstack([x.reshape(len(x), -1).astype(object) for x in parts]))
