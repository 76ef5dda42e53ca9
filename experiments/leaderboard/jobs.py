"""The unit of work: one policy, with one seed, on one id and split. It loads nothing heavy."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from ev_gym._util.checks import check_choice, check_count, check_number
from ev_gym.errors import OptionError
from ev_gym.registry import is_site_file

UNSTATED = "not stated"
FORESIGHT = "foresight"
NOT_LEARNED = ("rule", "model")
LEARNED = ("rewards", "gradients", "imitation")
INTERFACES = ("plain", "aggregate", "cars", "own")
MIN_SEEDS = 3
MAX_NAME = 200


@dataclass(frozen=True, kw_only=True)
class PolicyUsage:
    """How a policy came by its decisions, as docs/rules.md asks every row to state.

    Attributes:
        method: One of `NOT_LEARNED` or `LEARNED`, or `FORESIGHT` for the oracle.
        interface: What it sees and sets: one of `INTERFACES`.
        steps: The environment steps of one training run.
        cpu_seconds: The CPU time of one training run.
        resampled: Whether it trained on resampled days.
    """

    method: str = UNSTATED
    interface: str = UNSTATED
    steps: int | None = None
    cpu_seconds: float | None = None
    resampled: bool | None = None

    def __post_init__(self) -> None:
        if self.method not in (UNSTATED, FORESIGHT):
            check_choice("method", self.method, (*NOT_LEARNED, *LEARNED))
        if self.interface != UNSTATED:
            check_choice("interface", self.interface, INTERFACES)
        if self.steps is not None:
            check_count("steps", self.steps, 10**15, low=0)
        if self.cpu_seconds is not None:
            check_number("cpu_seconds", self.cpu_seconds, high=1e12)
        if self.resampled is not None:
            check_choice("resampled", self.resampled, (False, True))

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "PolicyUsage":
        """The record of those of `values` that are its fields, and are not None."""
        return cls(**{key: values[key] for key in USAGE_KEYS if values.get(key) is not None})

    def stated(self) -> dict[str, Any]:
        """The fields that have a value."""
        return {key: value for key, value in vars(self).items() if value not in (None, UNSTATED)}


USAGE_KEYS = tuple(each.name for each in fields(PolicyUsage))


def digest(value: Any, length: int = 16) -> str:
    """A hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:length]


def env_name(env: str, folder: Path | None = None) -> str:
    """An id, or a site file's path from here. The file is looked for in `folder` first."""
    if not is_site_file(env):
        return env
    path = folder / env if folder and (folder / env).exists() else Path(env)
    with contextlib.suppress(ValueError):  # on another drive
        path = Path(os.path.relpath(path))
    return path.as_posix()


@dataclass(frozen=True, kw_only=True)
class Job:
    """One `policy`, with one `seed`, on `env_id` and `split`. A split of None is all days."""

    env_id: str
    split: str | None
    options: dict[str, Any] = field(default_factory=dict)
    """Further options of `gym.make`."""
    name: str
    """The row's name. Jobs that differ only in their seed make one row."""
    policy: str
    """As `make_policy` reads it, once `{seed}` and `{env}` are filled in."""
    seed: int | None = None
    declared: dict[str, Any] = field(default_factory=dict, compare=False)
    """What the user says that the policy used: some fields of `PolicyUsage`."""

    def __post_init__(self) -> None:
        if not (self.name.strip() and self.name.isprintable() and len(self.name) <= MAX_NAME):
            raise OptionError(
                f"{self.name[:MAX_NAME]!r} cannot name a row: give it a name of 1 to {MAX_NAME} "
                "printable characters."
            )

    @property
    def spec(self) -> str:
        """The policy's text, with `{seed}` and `{env}` filled in."""
        return self.policy.replace("{seed}", str(self.seed)).replace("{env}", self.env_id)

    @property
    def task(self) -> str:
        """The folder of this id, split and options."""
        split = (self.split or "all").replace(":", "_")
        extra = f"_{digest(self.options, 8)}" if self.options else ""
        if is_site_file(self.env_id):  # these names may differ only in what is replaced below
            extra += f"_{digest([self.env_id, split], 8)}"
        return re.sub(r"[^\w-]", "-", f"{self.env_id}_{split}", flags=re.ASCII) + extra

    @property
    def stem(self) -> str:
        """The row's name, made safe for any file system and kept apart from all other names."""
        safe = re.sub("[^a-z0-9]+", "-", self.name.lower())[:60].strip("-")
        return safe if safe == self.name else f"{safe}_{digest(self.name, 8)}"

    @property
    def path(self) -> Path:
        """Where the result lies in a folder of results."""
        seed = "" if self.seed is None else f".seed{self.seed}"
        return Path(self.task, f"{self.stem}{seed}.json")

    def __str__(self) -> str:
        seed = "" if self.seed is None else f" (seed {self.seed})"
        return f"{self.name}{seed} on {self.env_id}, {self.split or 'all days'}"


@dataclass(frozen=True)
class Selection:
    """Some of a board's rows. Each part is a list of names or `*` patterns, and empty for all."""

    ids: tuple[str, ...] = ()
    splits: tuple[str, ...] = ()
    names: tuple[str, ...] = ()

    def has_table(self, env_id: str, split: str | None) -> bool:
        """Whether this id and split are selected."""
        return _fits(env_id, tuple(map(env_name, self.ids))) and _fits(split or "", self.splits)

    def has_name(self, name: str) -> bool:
        """Whether rows of this name are selected."""
        return _fits(name, self.names)

    def __contains__(self, job: Job) -> bool:
        return self.has_table(job.env_id, job.split) and self.has_name(job.name)

    def nothing(self) -> OptionError:
        """The error to raise if no row is selected."""
        asked = " and ".join(" or ".join(map(repr, part)) for part in vars(self).values() if part)
        return OptionError(f"No row matches {asked}: check --env, --split and --policy.")


def _fits(text: str, patterns: tuple[str, ...]) -> bool:
    return not patterns or any(text == each or fnmatchcase(text, each) for each in patterns)
