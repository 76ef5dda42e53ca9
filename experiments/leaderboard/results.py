"""Results on disk: a JSON file for each job, with a line for each day or generated station."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ev_gym._legacy import results as legacy
from ev_gym._util.files import write_text
from ev_gym.errors import DataError
from ev_gym.experiments.leaderboard.jobs import Job, PolicyUsage

if TYPE_CHECKING:
    import pandas as pd

PUBLISHED = Path(__file__).resolve().parents[1] / "results"
FORMAT, VERSION = "ev-gym-result", 3
MAX_BYTES = 2**26

DECIMALS = {
    **dict.fromkeys(("days", "sessions", "fallbacks"), 0),
    **dict.fromkeys(("objective_eur", "fcfs_objective_eur", "oracle_objective_eur"), 4),
    **dict.fromkeys(("cost_eur", "worst_case_cost_eur", "unmet_kwh"), 3),
    **dict.fromkeys(("needed_kwh", "delivered_kwh", "grid_kwh", "solar_kwh"), 2),
    "peak_grid_kw": 1,
    "ms_per_decision": 4,
}
"""The columns of `evaluate` that every result has, and their precision. The last may be null."""
COLUMNS = ("day", *DECIMALS)
OPTIONAL = {"served_sessions": 0, "cut_kwh": 2, "energy_eur": 3, "demand_eur": 3, "co2_kg": 2}
"""Those that follow where `evaluate` gives them. Any number, or null, may follow in a file."""
STATION = ("station", "kind")
"""Since version 3, the last columns of generated stations, several of which may share a day."""
REFERENCES = {name: f"{name}_objective_eur" for name in ("fcfs", "oracle")}
"""The policies that score 0 and 100, and the column in which every result holds their days."""
_JOB = tuple(each.name for each in fields(Job) if each.compare)


@dataclass(frozen=True, kw_only=True)
class JobResult:
    """What came of a job: its days, or else an error."""

    job: Job
    task_hash: str
    data_hash: str
    policy_hash: str
    oracle_is_bound: bool = False
    currency: str | None = None
    used: PolicyUsage | None = None
    """None in a result of version 1."""
    settings: dict[str, Any] | None = None
    """What a built-in rule or MPC ran with, and `tuned_for`. A file may lack the key."""
    versions: dict[str, str] = field(default_factory=dict)
    processor: str = ""
    error: str | None = None
    curve: list[list[float]] = field(default_factory=list)
    """The learning curve: pairs of a step and the score on `val`."""
    trace: dict[str, Any] | None = None
    """One working `day`: `grid_kw` in each step of `step_hours`, and the price in each interval
    of `price_hours`, which is 1 if it is missing."""
    columns: tuple[str, ...] = COLUMNS
    rows: list[list[Any]] = field(default_factory=list)

    @property
    def hashes(self) -> tuple[str, str, str]:
        """The hashes of the task, the data and the policy."""
        return self.task_hash, self.data_hash, self.policy_hash

    def shares_task_with(self, other: "JobResult") -> bool:
        """Whether both have the same hashes of their task and data."""
        return (self.task_hash, self.data_hash) == (other.task_hash, other.data_hash)

    def is_comparable_with(self, other: "JobResult") -> bool:
        """The hashes cannot see a change in the simulator, but FCFS's and the oracle's days do."""
        if other.error:
            return self.shares_task_with(other)
        return (
            self.shares_task_with(other)
            and self.column("day") == other.column("day")
            and all(agree(self.column(each), other.column(each)) for each in REFERENCES.values())
        )

    @property
    def generated(self) -> bool:
        """Whether each row is another generated station."""
        return self.columns[-2:] == STATION

    def frame(self) -> "pd.DataFrame":
        """The rows of `evaluate`, under each one's day or as in "station 7"."""
        import pandas as pd

        if self.generated:
            names = [f"station {number}" for number in self.column("station")]
            days = pd.DataFrame(self.rows, names, self.columns)
            return days.astype(dict.fromkeys(self.columns[1:-2], float))
        numbers = np.array([row[1:] for row in self.rows], float)
        return pd.DataFrame(numbers, columns=self.columns[1:], index=self.column("day"))

    def column(self, name: str) -> list[Any]:
        """Each day's value in one of its `columns`."""
        at = self.columns.index(name)
        return [row[at] for row in self.rows]


def rounded(value: float, decimals: int) -> float | None:
    """A number as it is stored: short, and null if it is undefined."""
    if not math.isfinite(value):
        return None
    value = round(float(value), decimals)
    return int(value) if value.is_integer() else value


def agree(first: ArrayLike, second: ArrayLike) -> bool:
    """Whether two lists of objectives differ by no more than solvers and rounding do."""
    return np.allclose(first, second, rtol=1e-4, atol=1e-3)


def write(folder: Path, result: JobResult) -> None:
    """Store `result` atomically, at its job's path within `folder`."""
    job = {name: getattr(result.job, name) for name in _JOB}
    content = {"format": FORMAT, "version": VERSION} | job | vars(result)
    content["used"] = result.used and result.used.stated()
    del content["job"], content["rows"]
    lines = [f'"{key}": {_compact(value)},' for key, value in content.items()]
    text = "\n".join(("{", *lines, '"rows": [', ",\n".join(map(_compact, result.rows)), "]}\n"))
    write_text(folder / result.job.path, text)


def _compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def files(folder: Path) -> list[Path]:
    """The results in a folder. A write that was cut short leaves only a hidden file."""
    return sorted(path for path in folder.glob("*/*.json") if not path.name.startswith("."))


def read_all(folder: Path) -> list[JobResult]:
    """Every result in `folder`. Raises `DataError` if one is damaged, or is there twice."""
    found: dict[Path, JobResult] = {}
    for path in files(folder):
        result = read(path)
        if found.setdefault(result.job.path, result) is not result:
            raise DataError(f"{folder} holds {result.job} twice: delete {path} or its twin.")
    return list(found.values())


class DamagedError(DataError):
    """A result that cannot be read, and that can be run again."""


def read(path: Path) -> JobResult:
    """The result in a file. Raises `DataError` if it is damaged, or of another format."""
    if path.stat().st_size > MAX_BYTES:
        raise DataError(f"{path} is over the limit of {MAX_BYTES:,} bytes: move it elsewhere.")
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise _damaged(path, "it is not JSON") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DataError(f"{path} is not a leaderboard's result: move it, or name another folder.")
    if content.get("version") not in range(1, VERSION + 1):
        raise DataError(
            f"{path} has format version {content.get('version')!r}, and this ev-gym reads "
            f"versions up to {VERSION}: upgrade ev-gym."
        )
    try:
        content = {"settings": None, **legacy.upgraded(content, content["version"])}
        _check(content)
        values = {each.name: content[each.name] for each in fields(JobResult)[1:]}
        values["columns"] = tuple(content["columns"])
        values["used"] = None if content["used"] is None else PolicyUsage.of(content["used"])
        return JobResult(job=Job(**{name: content[name] for name in _JOB}), **values)
    except KeyError as error:
        raise _damaged(path, f"it has no {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise _damaged(path, error) from None


def _check(content: Mapping[str, Any]) -> None:
    texts = ("env_id", "name", "policy", "task_hash", "data_hash", "policy_hash", "processor")
    kinds: dict[str, Any] = {
        **dict.fromkeys(texts, str),
        **dict.fromkeys(("split", "error", "currency"), str | None),
        **dict.fromkeys(("options", "versions"), dict),
        **dict.fromkeys(("curve", "rows", "columns"), list),
        "seed": int | None,
        **dict.fromkeys(("trace", "used", "settings"), dict | None),
    }
    for name, kind in kinds.items():
        if not isinstance(content[name], kind):
            raise ValueError(f"its {name} is of the wrong type")
    rows, trace, columns = content["rows"], content["trace"], tuple(content["columns"])
    named = columns[: len(COLUMNS)] == COLUMNS and len(set(map(str, columns))) == len(columns)
    if not named or any(len(row) != len(columns) for row in rows):
        raise ValueError("its columns are not the format's")
    if bool(rows) == bool(content["error"]):
        raise ValueError("it must have either days or an error")
    episodes, what = {date.fromisoformat(day).isoformat() for day, *_ in rows}, "day"
    if columns[-2:] == STATION:
        if not all(isinstance(number, int) and isinstance(kind, str) for *_, number, kind in rows):
            raise ValueError("a station's number or kind is of the wrong type")
        episodes, what, rows = {row[-2] for row in rows}, "station", [row[:-2] for row in rows]
    if len(episodes) < len(rows):
        raise ValueError(f"it has a {what} twice")
    required = len(COLUMNS) - 1
    numbers = [value for row in rows for value in row[1:required]]
    numbers += [value for row in rows for value in row[required:] if value is not None]
    numbers += [value for step, score in content["curve"] for value in (step, score)]
    if trace is not None:
        date.fromisoformat(trace["day"])
        for series in (trace["grid_kw"], trace["price_eur_per_mwh"]):
            numbers += [*series, max(series), trace["step_hours"], trace.get("price_hours", 1)]
    if not all(map(math.isfinite, numbers)):
        raise ValueError("a number is not finite")


def _damaged(path: Path, cause: object) -> DamagedError:
    return DamagedError(f"{path} is damaged ({cause}): delete it, and run it again.")
