"""A board as it is displayed: tables of ranked rows. This module loads nothing heavy."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ev_gym._legacy import results as legacy
from ev_gym._util.checks import check_choice
from ev_gym._util.files import write_text
from ev_gym.errors import DataError, OptionError
from ev_gym.experiments.leaderboard.jobs import Job, Selection
from ev_gym.experiments.leaderboard.results import JobResult, rounded
from ev_gym.registry import ANY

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
SUITES = ("core", "transfer")
TRANSFER_SPLITS = {"test": ("test", "covid", "summer2021"), "val": ("val",), "train": ("train",)}
"""For each split of the transfer suite, the periods in which the garages are scored."""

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
    """One policy on one id and split. `summarize` defines most of its figures."""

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
    score_p10: float = math.nan
    score_workplace: float = math.nan
    score_homes: float = math.nan
    score_public: float = math.nan
    score_depot: float = math.nan
    score_hub: float = math.nan
    results: tuple[JobResult, ...] = field(default=(), repr=False, compare=False)
    """What it was made from. A row that was read from the summary has none."""

    @property
    def objectives(self) -> list[list[float]]:
        """A list for each seed, with the objective of each episode."""
        return [each.column("objective_eur") for each in self.results]


STATION_SCORES = tuple(name for name in Row.__annotations__ if name.startswith("score_"))
"""The figures that only generated stations have."""


@dataclass(frozen=True, kw_only=True)
class SuiteRow(Entry):
    """One policy on a suite. It has a mean only if it has a score on every task."""

    scores: dict[str, list[float]] = field(default_factory=dict)
    """By task, each seed's score."""
    generated: Row | None = None
    """On the transfer suite, its row in the table of the generated stations alone."""
    members: dict[str, Row] = field(default_factory=dict, repr=False, compare=False)
    """By task, what it was made from. A row that was read from the summary has none."""

    def score_on(self, task: str) -> float:
        """The mean of the seeds' scores on one task, or NaN if there are none."""
        found = self.scores.get(task)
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
    stations: int = 0
    """How many generated stations have a score. They are resampled in the place of weeks."""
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
        return _title(self.env_id, self.split, self.options)


def _title(name: str, split: str | None, options: Mapping[str, Any]) -> str:
    return ", ".join((name, split or "all days", *(f"{k}={v}" for k, v in options.items())))


class SuiteTask(NamedTuple):
    """What is played for one of a suite's scores."""

    env_id: str
    split: str
    options: dict[str, Any]

    def fits(self, other: Job | TaskTable) -> bool:
        """Whether a job or a table is of this task."""
        return self == (other.env_id, other.split, other.options)


@dataclass(frozen=True, kw_only=True)
class Suite:
    """One of `SUITES`, with any policies on it, best first. Fields are as in `TaskTable`."""

    split: str
    name: str = "core"
    options: dict[str, Any] = field(default_factory=dict)
    """Those that choose the generated stations."""
    ids: list[str] = field(default_factory=list)
    """Those of its `tasks` that the board has."""
    weeks: int = 0
    """The fewest weeks or stations that one of its tasks resamples."""
    stations: int = 0
    remark: str | None = None
    opponent: str | None = None
    verdict: str | None = None
    rows: tuple[SuiteRow, ...] = ()

    @property
    def title(self) -> str:
        """Its name, the split and the options."""
        return _title(f"The {self.name} suite", self.split, self.options)

    @property
    def tasks(self) -> dict[str, SuiteTask]:
        """Each task by its name. That is the id, with the split if the id has several."""
        if self.name == "core":
            return {env_id: SuiteTask(env_id, self.split, {}) for env_id in CORE}
        return {ANY: SuiteTask(ANY, self.split, self.options)} | {
            f"{env_id}, {split}": SuiteTask(env_id, split, {"history": True})
            for split in TRANSFER_SPLITS.get(self.split, ())
            for env_id in FAMILIES["Garage"]
        }

    @property
    def parts(self) -> dict[str, list[str]]:
        """The parts that count equally in its score. Each is the mean of some tasks."""
        if self.name == "core":
            return {env_id: [env_id] for env_id in CORE}
        return {ANY: [ANY], "Garage": list(self.tasks)[1:]}

    @property
    def families(self) -> Mapping[str, tuple[str, ...]]:
        """The tasks that are shown together, one for each of `SITES`."""
        if self.name == "core":
            return FAMILIES
        splits, ids = TRANSFER_SPLITS[self.split], FAMILIES["Garage"]
        return {f"Garage {split}": tuple(f"{i}, {split}" for i in ids) for split in splits}

    def mean(self, by_task: Mapping[str, Any]) -> Any:
        """The suite's figure, from a number or an array for each task."""
        means = [sum(by_task[task] for task in part) / len(part) for part in self.parts.values()]
        return sum(means) / len(means)

    @property
    def entrants(self) -> list[SuiteRow]:
        """The rows that have a score on every task, or that failed on one."""
        whole = len(self.ids) == (count := len(self.tasks))
        return [row for row in self.rows if whole and (row.error or len(row.scores) == count)]


def suite_named(name: str, split: str, options: Mapping[str, Any]) -> Suite:
    """The suite that a user asks for, without rows. Raises `OptionError` if there is none."""
    check_choice("suite", name, SUITES)
    if name == "transfer":
        check_choice("The transfer suite's split", split, tuple(TRANSFER_SPLITS))
    if unknown := options.keys() - ({"stations", "station_seed"} if name == "transfer" else set()):
        raise OptionError(
            f"The {name} suite has no option {min(unknown)!r}: leave it out. Only the transfer "
            "suite has options, which are stations and station_seed."
        )
    return Suite(name=name, split=split, options=dict(sorted(options.items())))


@dataclass(frozen=True)
class Board:
    """What a command shows: `tables` with their core `suite` and `transfer` suite.

    A board without tables has only a `suite`, which may be either.
    """

    tables: tuple[TaskTable, ...]
    suite: Suite | None = None
    transfer: Suite | None = None

    @property
    def suites(self) -> list[Suite]:
        """Those that it has."""
        return [each for each in (self.suite, self.transfer) if each]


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

    def whole(suite: Suite | None) -> Suite | None:
        if suite and all(selection.has_table(*suite.tasks[each][:2]) for each in suite.ids):
            return replace(suite, rows=named(suite.rows))
        return None

    return Board(tables, whole(board.suite), whole(board.transfer))


def write_summary(folder: Path, board: Board) -> None:
    """Store `board` as the summary of the results in `folder`. Each row takes one line."""
    content = {"format": FORMAT, "version": VERSION} | as_json(vars(board))
    text = json.dumps(content, allow_nan=False)  # within a string, quotes are escaped
    for start in ('{"name": ', '{"env_id": ', '"suite": ', '"transfer": '):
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
        suites = (content.get(key) for key in ("suite", "transfer"))
        return Board(tables, *(each and _table(Suite, SuiteRow, each) for each in suites))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise DataError(f"{path} is damaged: install ev-gym again.") from None


def _table(kind: type[T], row_kind: type[Entry], stored: Mapping[str, Any]) -> T:
    rows = tuple(row_kind(**_known(row_kind, row)) for row in stored["rows"])
    return kind(**_known(kind, stored) | {"rows": rows})


def _known(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that a later release adds are passed over."""
    known = {f.name: values[f.name] for f in fields(kind) if values.get(f.name) is not None}
    if "generated" in known:
        known["generated"] = Row(**_known(Row, known["generated"]))
    return known
