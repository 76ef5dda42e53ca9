"""A board as it is displayed: tables of ranked rows. This module loads nothing heavy."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

from ev_gym._legacy import results as legacy
from ev_gym._util.files import write_text
from ev_gym.errors import DataError
from ev_gym.experiments.leaderboard.jobs import Selection
from ev_gym.experiments.leaderboard.results import JobResult, rounded

FORMAT, VERSION = "ev-gym-board", 2
SUMMARY = "board.json"
"""The published tables, ranked once so that showing them computes nothing."""

SITES = ("Caltech", "JPL")
FAMILIES = {
    family: tuple(f"EVStation-{site}-{family}-v0".replace("-Plain", "") for site in SITES)
    for family in ("Plain", "Garage", "Carbon", "Realistic")
}
"""Each kind of id in the core suite, with its id at each of `SITES`."""
CORE = tuple(env_id for ids in FAMILIES.values() for env_id in ids)

T = TypeVar("T")
R = TypeVar("R", bound="Entry")


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One policy. Its figures are means over its seeds, and NaN where undefined.

    `method`, `interface`, `steps`, `cpu_seconds` and `resampled` are as in `PolicyUsage`.
    """

    name: str
    policy: str
    seeds: list[int]
    error: str | None = None
    score: float = math.nan
    score_low: float = math.nan
    score_high: float = math.nan
    difference: float = math.nan
    """The score less robust MPC's."""
    difference_low: float = math.nan
    difference_high: float = math.nan
    margin: float = math.nan
    """The score less that of the best policy that does not learn."""
    margin_low: float = math.nan
    margin_high: float = math.nan
    excess_percent: float = math.nan
    """How far the objective lies above the oracle's."""
    method: str | None = None
    interface: str | None = None
    steps: float = math.nan
    cpu_seconds: float = math.nan
    resampled: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Row(Entry):
    """One policy on one id and split."""

    objective_eur: float = math.nan
    unmet_kwh: float = math.nan
    unmet_percent: float = math.nan
    worst_case_cost_eur: float = math.nan
    worst_days_eur: float = math.nan
    ms_per_decision: float = math.nan
    fallbacks: float = math.nan
    energy_eur: float = math.nan
    demand_eur: float = math.nan
    co2_kg: float = math.nan
    cut_kwh: float = math.nan
    served_percent: float = math.nan
    results: tuple[JobResult, ...] = field(default=(), repr=False, compare=False)
    """What it was made from. A row that was read from the summary has none."""

    @property
    def objectives(self) -> list[list[float]]:
        """A list for each seed, with the objective of each episode."""
        return [each.column("objective_eur") for each in self.results]


@dataclass(frozen=True, kw_only=True)
class SuiteRow(Entry):
    """One policy on the core suite. It has a mean only if it has a score on every id."""

    scores: dict[str, list[float]] = field(default_factory=dict)
    """By id, each seed's score."""
    members: dict[str, Row] = field(default_factory=dict, repr=False, compare=False)
    """By id, what it was made from. A row that was read from the summary has none."""

    def score_on(self, env_id: str) -> float:
        """The mean of the seeds' scores on one id, or NaN if there are none."""
        found = self.scores.get(env_id)
        return sum(found) / len(found) if found else math.nan


@dataclass(frozen=True, kw_only=True)
class TaskTable:
    """The policies that met one task and the same data, best first."""

    env_id: str
    split: str | None = None
    options: dict[str, Any]
    task_hash: str
    data_hash: str
    oracle_is_bound: bool
    currency: str | None = None
    """What the figures that end in `_eur` are in."""
    days: int = 0
    weeks: int = 0
    """How many parts the intervals resample. An episode is never cut, so a part may be longer."""
    sessions: int = 0
    fcfs_objective_eur: float = math.nan
    oracle_objective_eur: float = math.nan
    gap_percent: float = math.nan
    """From FCFS to the oracle, in percent of FCFS's objective."""
    remark: str | None = None
    opponent: str | None = None
    """The name of the rule or MPC with the highest score."""
    verdict: str | None = None
    """Who leads, in words."""
    rows: tuple[Row, ...] = ()

    @property
    def title(self) -> str:
        """The id, the split and the options."""
        options = [f"{name}={value}" for name, value in self.options.items()]
        return ", ".join((self.env_id, self.split or "all days", *options))


@dataclass(frozen=True, kw_only=True)
class Suite:
    """The policies on the core ids that a board has, best first. Fields are as in `TaskTable`."""

    split: str
    ids: list[str]
    weeks: int = 0
    opponent: str | None = None
    verdict: str | None = None
    rows: tuple[SuiteRow, ...] = ()

    @property
    def title(self) -> str:
        """Its name and the split."""
        return f"The core suite, {self.split}"

    @property
    def entrants(self) -> list[SuiteRow]:
        """The rows that have a score on every core id, or that failed on one."""
        whole = len(self.ids) == len(CORE)
        return [row for row in self.rows if whole and (row.error or len(row.scores) == len(CORE))]


@dataclass(frozen=True)
class Board:
    """What a command shows: `tables`, the `suite` of those that are core, or only the latter."""

    tables: tuple[TaskTable, ...]
    suite: Suite | None = None


def as_json(value: Any) -> Any:
    """A part of a board as JSON: rounded, with None for NaN, and without what it was made from."""
    if isinstance(value, Entry | TaskTable | Suite):
        return {f.name: as_json(getattr(value, f.name)) for f in fields(value) if f.compare}
    if isinstance(value, dict):
        return {key: as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(each) for each in value]
    return rounded(value, 6) if isinstance(value, float) else value


def select(board: Board, selection: Selection) -> Board:
    """The board with only the selected rows. Raises `OptionError` if none is left."""

    def named(rows: Iterable[R]) -> tuple[R, ...]:
        return tuple(row for row in rows if selection.has_name(row.name))

    tables = tuple(
        replace(table, rows=rows)
        for table in board.tables
        if selection.has_table(table.env_id, table.split) and (rows := named(table.rows))
    )
    if not tables:
        raise selection.nothing()
    suite = board.suite
    if suite is None or not all(selection.has_table(each, suite.split) for each in suite.ids):
        return Board(tables)
    return Board(tables, replace(suite, rows=named(suite.rows)))


def write_summary(folder: Path, board: Board) -> None:
    """Store `board` as the summary of the results in `folder`. Each row takes one line."""
    content = {"format": FORMAT, "version": VERSION} | as_json(vars(board))
    text = json.dumps(content, allow_nan=False)  # within a string, quotes are escaped
    for start in ('{"name": ', '{"env_id": ', '"suite": '):
        text = text.replace(f" {start}", f"\n{start}")
    write_text(folder / SUMMARY, text + "\n")


def read_summary(folder: Path) -> Board:
    """The board that `write_summary` stored in `folder`, in this or an earlier version."""
    path = folder / SUMMARY
    try:
        content = json.loads(path.read_bytes())
        if content["format"] != FORMAT or content["version"] not in (*legacy.VERSIONS, VERSION):
            raise ValueError
        stored = (legacy.upgraded(each, content["version"]) for each in content["tables"])
        tables = tuple(_table(TaskTable, Row, each) for each in stored)
        suite = content.get("suite")
        return Board(tables, None if suite is None else _table(Suite, SuiteRow, suite))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise DataError(f"{path} is damaged: install ev-gym again.") from None


def _table(kind: type[T], row_kind: type[Entry], stored: Mapping[str, Any]) -> T:
    rows = tuple(row_kind(**_known(row_kind, row)) for row in stored["rows"])
    return kind(**_known(kind, stored) | {"rows": rows})


def _known(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that a later release adds are passed over."""
    return {f.name: values[f.name] for f in fields(kind) if values.get(f.name) is not None}
