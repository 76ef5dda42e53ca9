"""Trained weights on disk: `NAME.npz` holds the arrays, and `NAME.json` says what they are."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ev_gym import __version__
from ev_gym._util.arrays import Array
from ev_gym._util.files import atomic_path, write_text
from ev_gym.agents import archive
from ev_gym.errors import DataError

FORMAT, VERSION = "ev-gym-weights", 1
MAX_JSON_BYTES = 2**26


@dataclass(frozen=True, kw_only=True)
class Record:
    """What a set of weights is, and how it was trained."""

    agent: str
    env_id: str
    seed: int
    env_options: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    steps: int = 0
    """How far the run went. These weights are from `best_step`."""
    best_step: int = 0
    cpu_seconds: float = 0.0
    val_score: float | None = None
    curve: list[dict[str, Any]] = field(default_factory=list)
    """The learning curve: `step`, `cpu_seconds` and `val_score` at each checkpoint."""
    versions: dict[str, str] = field(default_factory=dict)
    features: list[str] | None = None
    """The `Station.features` of the training. Release 0.1.0 did not record them."""

    def __post_init__(self) -> None:
        number = (int, float)
        kinds: dict[str, Any] = {
            **dict.fromkeys(("agent", "env_id"), str),
            **dict.fromkeys(("seed", "steps", "best_step"), int),
            **dict.fromkeys(("env_options", "settings", "versions"), dict),
            "cpu_seconds": number,
            "val_score": (*number, type(None)),
            "curve": list,
            "features": (list, type(None)),
        }
        for name, kind in kinds.items():
            if not isinstance(getattr(self, name), kind):
                raise ValueError(f"its {name} is of the wrong type")

    def as_json(self) -> dict[str, Any]:
        """The fields by name."""
        return dict(vars(self))


@dataclass(frozen=True, eq=False)
class Weights:
    """What an agent's policy is made from."""

    arrays: dict[str, Array]
    record: Record


def versions(packages: Iterable[str]) -> dict[str, str]:
    """The version of ev-gym, and of each of `packages` that is installed, by name."""
    found = {"ev-gym": __version__}  # an editable install's metadata may be older than its code
    for name in packages:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def paths(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The `.npz` and the `.json`, given either or their common stem."""
    stem = os.fspath(path)
    if Path(stem).suffix in (".npz", ".json"):
        stem = stem.rpartition(".")[0]
    return Path(f"{stem}.npz"), Path(f"{stem}.json")


def save(path: str | os.PathLike[str], weights: Weights) -> None:
    """Write both files atomically. The JSON has the arrays' hash, so a mixed pair is noticed."""
    npz, description = paths(path)
    data = archive.to_bytes(weights.arrays)
    head = {"format": FORMAT, "version": VERSION, "sha256": hashlib.sha256(data).hexdigest()}
    text = json.dumps(head | weights.record.as_json(), indent=1, allow_nan=False)
    with atomic_path(npz) as partial:
        partial.write_bytes(data)
    write_text(description, text + "\n")


def read_record(path: str | os.PathLike[str]) -> Record:
    """The description alone."""
    return _describe(paths(path)[1])[0]


def load(path: str | os.PathLike[str]) -> Weights:
    """The weights at `path`, as `paths` reads it. Raises `DataError` if they are damaged."""
    npz, description = paths(path)
    record, digest = _describe(description)
    data = read_bytes(npz, archive.MAX_BYTES)
    try:
        if hashlib.sha256(data).hexdigest() != digest:
            raise ValueError(f"it is not the file that {description.name} describes")
        arrays = archive.from_bytes(data)
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("some weights are not finite")
    except ValueError as error:
        raise _damaged(npz, error) from None
    return Weights(arrays, record)


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content. Raises `DataError` if it is missing, or over `limit` bytes."""
    if not path.is_file():
        raise DataError(f"There is no file {path}: weights are an .npz with a .json beside it.")
    if path.stat().st_size > limit:
        raise DataError(f"{path} is over the limit of {limit:,} bytes: is it the right file?")
    return path.read_bytes()


def check_format(path: Path, content: Any, name: str, version: int) -> None:
    """Refuse a file of another kind, or one from a later release."""
    if not isinstance(content, dict) or content.get("format") != name:
        raise DataError(f"{path} is not in the format {name}: use a file from `ev-gym train`.")
    if content.get("version") != version:
        raise DataError(
            f"{path} has format version {content.get('version')!r}, and this ev-gym reads "
            f"version {version}: upgrade ev-gym."
        )


def _describe(path: Path) -> tuple[Record, str]:
    data = read_bytes(path, MAX_JSON_BYTES)
    try:
        content = json.loads(data)
    except (ValueError, RecursionError):
        raise _damaged(path, "it is not JSON") from None
    check_format(path, content, FORMAT, VERSION)
    content.setdefault("features", None)
    try:
        record = Record(**{each.name: content[each.name] for each in fields(Record)})
        return record, content["sha256"]
    except KeyError as error:
        raise _damaged(path, f"it has no {error}") from None
    except ValueError as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, cause: object) -> DataError:
    return DataError(f"{path} is damaged ({cause}): copy it again, or train again.")
