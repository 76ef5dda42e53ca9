"""What a run depends on, found without running any of the policy's code."""

import contextlib
import functools
import hashlib
import json
import os
import platform
import sys
from collections.abc import Container, Mapping, Sequence, Set
from dataclasses import MISSING, fields, is_dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import numpy as np

from ev_gym._legacy.results import ALSO_HASHED, ALWAYS_HASHED, hashed_settings
from ev_gym._legacy.weights import corrections
from ev_gym.agents import catalog, storage
from ev_gym.baselines.tuned import choose
from ev_gym.errors import EVGymError, OptionError
from ev_gym.experiments.leaderboard.jobs import FORESIGHT, UNSTATED, Job, PolicyUsage, digest
from ev_gym.experiments.leaderboard.results import JobResult
from ev_gym.experiments.policies.catalog import BUILT_IN, Kind, kind_of
from ev_gym.experiments.policies.loading import is_weights, own_module, parts
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.registry import closest_id
from ev_gym.station import Station

_PACKAGES = ("gymnasium", "numpy", "numba", "pandas", "highspy")
_SERIES = ("prices", "tariff", "irradiance", "solar", "load", "grid_limit")
_IN_DATA_HASH = ("split", "splits", "sessions", *_SERIES)
_WITHOUT_EFFECT = ("currency", "car_rewards", "has_known_prices", "has_own_traffic")
"""These change no result, or follow from what is hashed anyway."""

_METHODS: dict[Kind | None, str] = {Kind.RULE: "rule", Kind.MPC: "model", Kind.ORACLE: FORESIGHT}


def task_hash(bench: Bench) -> str:
    """A hash of a bench's station, of its task's rules and of its seed for sampled prices.

    A field that is newer than version 0.1.0 counts only where it differs from its default, so
    that a new option outdates no result. Such a field's default must therefore never change.
    """
    values: dict[str, Any] = {"seed": float(bench.seed)}
    for part in (bench.station, bench.task):
        values |= _changed(part, skip=(*_IN_DATA_HASH, *_WITHOUT_EFFECT, *ALWAYS_HASHED))
        always = {name: value for name, value in vars(part).items() if name in ALWAYS_HASHED}
        values |= {name: float(v) if isinstance(v, int) else v for name, v in always.items()}
    if bench.station.demand_eur_per_kw:  # earlier results are current only if their bills are
        hours = bench.scenario.hours
        if bench.scenario.later_bills.size:
            values["days"] = "bills"
        elif values["days"] == "all" and bench.task.splits is not None:
            values["days"] = "month"
        if ((hours["price_eur"] < 0) & (hours["solar_kwh"] > 0)).any():
            values["sun_first"] = True
    return digest(values)


def _changed(record: Any, skip: Container[str] = ()) -> dict[str, Any]:
    """The content of those fields of a dataclass that differ from their defaults."""
    found = {}
    for each in (each for each in fields(record) if each.name not in skip):
        default = each.default if each.default_factory is MISSING else each.default_factory()
        content = _content(getattr(record, each.name))
        if default is MISSING or content != _content(default):
            found[each.name] = content
    return found


def _content(value: Any) -> Any:
    """A value as JSON, equal for equal content. A file counts by its bytes, not by its name."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and Path(value).suffix):
        with contextlib.suppress(OSError):  # text that is too long to be a path
            return _file_hash(Path(value)) or os.fspath(value)
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, int | float):
        return value + 0.0
    if is_dataclass(value):
        return [type(value).__name__, _changed(value)]
    if isinstance(value, Mapping | Set):
        return sorted(
            map(_content, value.items() if isinstance(value, Mapping) else value), key=digest
        )
    if isinstance(value, list | tuple):
        return [_content(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return _content(value.tolist())
    raise TypeError(f"A task's hash cannot cover a {type(value).__name__}: add it to _content.")


def _tuned(name: str, station: Station, tuned_for: str | None) -> list[Any]:
    """The tuned settings that a built-in policy's hash covers."""
    entries = filter(None, (ALSO_HASHED.get(name), BUILT_IN[name].tuned))
    settings = [choose(entry, station, tuned_for).settings for entry in entries]
    return hashed_settings(name, closest_id(station), digest(settings)) or settings


def policy_hash(job: Job, bench: Bench) -> str:
    """A hash of the policy's text, tuned settings and fitted tables, and weights or source."""
    head, written = parts(job.spec)
    files, settings = [], []
    if head in BUILT_IN:
        settings = _tuned(head, bench.station, written.get("tuned_for"))
        for path in BUILT_IN[head].files(bench.station):
            if path.suffix == ".json":  # by its values, since git may change its line ends
                settings.append(json.loads(path.read_bytes()))
            else:
                files.append(path)
    if weights := _weights(job, bench):
        files.append(storage.paths(weights)[0])
        with contextlib.suppress(EVGymError):
            record = storage.read_record(weights)
            settings += [record.settings, *corrections(record, bench.station)]
    elif module := own_module(job.spec):
        files += _source(module)
    elif head not in BUILT_IN:
        files += [Path(head), *(Path(each) for each in written.values() if isinstance(each, str))]
    return digest([job.spec, settings, [_file_hash(path) for path in files]])


def _used_by_name(policy: str) -> PolicyUsage | None:
    """What the text of a built-in policy tells of it, or None for any other."""
    record = BUILT_IN.get(policy.partition(",")[0])
    if record is None:
        return None
    if record.agent:
        return PolicyUsage.of(vars(record.agent))
    return PolicyUsage(method=_METHODS[record.kind], interface="plain")


def used_by_all(results: Sequence[JobResult]) -> dict[str, Any]:
    """The fields of a row that say what its `results` used: what all state, and mean figures."""
    found = [used for each in results if (used := each.used or _used_by_name(each.job.policy))]
    if len(found) < len(results):
        return {}
    stated: dict[str, Any] = {}
    for key, otherwise in (("method", UNSTATED), ("interface", UNSTATED), ("resampled", None)):
        values = {getattr(each, key) for each in found}
        stated[key] = values.pop() if len(values) == 1 else otherwise
    for key in ("steps", "cpu_seconds"):
        stated[key] = float(np.array([getattr(each, key) for each in found], float).mean())
    return stated


def used(job: Job, bench: Bench) -> PolicyUsage:
    """What the catalogue and the weights' record say that a policy used, and what was declared."""
    known = (_used_by_name(job.spec) or PolicyUsage()).stated()
    with contextlib.suppress(EVGymError):  # playing the job reports it
        if weights := _weights(job, bench):
            record = storage.read_record(weights)
            known = {"steps": record.steps, "cpu_seconds": record.cpu_seconds}
            if agent := catalog.AGENTS.get(record.agent):
                resampled = (record.env_options | record.settings).get("resample", agent.resamples)
                known |= PolicyUsage.of(vars(agent) | {"resampled": bool(resampled)}).stated()
    for key, value in job.declared.items():
        if known.get(key, value) != value:
            raise OptionError(
                f"{job.spec} is known to have {key} {known[key]}, not {value}: leave that out."
            )
    return PolicyUsage.of(known | job.declared)


def learning_curve(job: Job, bench: Bench) -> list[list[float]]:
    """Pairs of a training step and the score on `val`, if the policy has weights from here."""
    weights = _weights(job, bench)
    points = storage.read_record(weights).curve if weights else []
    return [[p["step"], round(p["val_score"], 1)] for p in points if p["val_score"] is not None]


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the packages that a result depends on, by name."""
    return {"python": platform.python_version()} | storage.versions(_PACKAGES)


@functools.cache
def processor() -> str:
    """What the times per decision were measured on."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _weights(job: Job, bench: Bench) -> Path | None:
    head, settings = parts(job.spec)
    if kind_of(head) is Kind.LEARNED:
        seed = settings.get("seed") if job.seed is None else job.seed
        with contextlib.suppress(EVGymError):  # playing the job reports it
            return catalog.find_shipped(head, bench.station, seed, settings.get("trained_on"))
    path = Path(job.spec)
    return (path / "best.npz" if path.is_dir() else path) if is_weights(job.spec) else None


def _source(module: str) -> list[Path]:
    if module.endswith(".py"):
        return [Path(module)]
    folders, origin = [str(Path.cwd()), *sys.path], None
    for part in module.split("."):
        if (spec := PathFinder.find_spec(part, folders)) is None:
            return []
        origin = spec.origin
        folders = [str(Path(each, part)) for each in folders]
    return [Path(origin)] if origin else []


def _file_hash(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
