"""The words and numbers of a table, the same in every format. Each format escapes them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ev_gym.experiments.leaderboard.board import (
    SITES,
    STATION_SCORES,
    Entry,
    Suite,
    SuiteRow,
    TaskTable,
)
from ev_gym.experiments.leaderboard.jobs import LEARNED, MIN_SEEDS, UNSTATED
from ev_gym.experiments.tables import number

REFERENCE = "robust-mpc"
MIN_GAP_PERCENT = 10
MIN_WEEKS = 5
"""No interval reaches beyond its best and worst week, so with fewer it is far too narrow."""
LOWEST_SCORE = -25
"""The scales of charts end here. A score below is drawn at the edge."""
LEGEND = (
    "FCFS scores 0, and the oracle 100. Brackets hold 95% bootstrap intervals over seeds and over "
    "weeks or generated stations, and differences are paired. The best non-learner is the rule or "
    "MPC with the highest score in the same table. Excess is how far the objective lies above the "
    "oracle's."
)
EQUAL_STATIONS = (
    "Each station counts equally: scores and percentages are means over the stations, and P10 is "
    "the 10th percentile of their scores. Money and energy are sums."
)
RISK_LEGEND = (
    "Worst case is the cost at the worst prices in the budget set. Worst 5% is the mean objective "
    "of the dearest 5% of episodes."
)


def visible(text: str) -> str:
    """Text in which a line break or a terminal's control code is spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def with_interval(value: float, low: float, high: float, sign: str = "") -> str:
    """`value [low, high]`, or the value alone if it has no interval. `sign` may be "+"."""
    shown = number(value, 1, sign)
    return f"{shown} [{number(low, 1)}, {number(high, 1)}]" if math.isfinite(low) else shown


def score(row: Entry) -> str:
    """A row's score, with its interval."""
    return "failed" if row.error else with_interval(row.score, row.score_low, row.score_high)


def training(row: Entry) -> str:
    """The steps and CPU time of one training run, and the days that it learned from."""
    parts = []
    if math.isfinite(row.steps):
        size, unit = (1e6, "M") if row.steps >= 999_500 else (1e3, "k")
        parts.append(f"{row.steps / size:,.{int(row.steps < 10 * size)}f}{unit} steps")
    if math.isfinite(row.cpu_seconds):
        parts.append(f"{row.cpu_seconds:,.0f} CPU s")
    if row.resampled is not None:
        parts.append("resampled" if row.resampled else "not resampled")
    return ", ".join(parts) or (UNSTATED if row.method in (*LEARNED, UNSTATED) else "-")


@dataclass(frozen=True)
class Column:
    """A column's `heading`, and the functions that give a row's `text` and `value` in it.

    The value is what the column sorts by. A column of words has none. A narrow terminal leaves
    out the columns of the lowest `weight` first, and only the page has those of weight 0.
    """

    heading: str
    text: Callable[[Any], str]
    value: Callable[[Any], float] | None = None
    weight: int = 9


def _figure(heading: str, name: str, digits: int, weight: int) -> Column:
    def value(row: Entry) -> float:
        return float(getattr(row, name))

    return Column(heading, lambda row: number(value(row), digits), value, weight)


def _paired(heading: str, name: str, weight: int) -> Column:
    def text(row: Entry) -> str:
        value, low, high = (getattr(row, name + end) for end in ("", "_low", "_high"))
        return with_interval(value, low, high, "+")

    return Column(heading, text, lambda row: getattr(row, name), weight)


def _family(heading: str, ids: Sequence[str]) -> Column:
    def text(row: SuiteRow) -> str:
        return " / ".join(number(row.score_on(each), 1) for each in ids)

    return Column(heading, text, lambda row: sum(map(row.score_on, ids)), 7)


METHOD = Column("Method", lambda row: row.method or "-", weight=8)
INTERFACE = Column("Interface", lambda row: row.interface or "-", weight=3)
TRAINING = Column("Training", training, weight=2)
SEEDS = Column("Seeds", lambda row: str(len(row.seeds) or "-"), lambda row: len(row.seeds), 4)
SCORE = Column("Score", score, lambda row: row.score)
MEAN = Column("Mean score", score, lambda row: row.score)
MARGIN = _paired("vs best non-learner", "margin", 9)
DIFFERENCE = _paired("vs robust MPC", "difference", 6)
EXCESS = _figure("Excess %", "excess_percent", 1, 6)
UNMET = _figure("Unmet %", "unmet_percent", 2, 6)
P10, *BY_KIND = (_figure(n.removeprefix("score_").title(), n, 1, 5) for n in STATION_SCORES)
USED = (METHOD, INTERFACE, SEEDS, TRAINING)


def _on_any(column: Column, heading: str, weight: int) -> Column:
    """A column of the generated stations' table, as one of the transfer suite."""
    return Column(
        heading,
        lambda row: column.text(row.generated) if row.generated else "-",
        lambda row: column.value(row.generated) if row.generated and column.value else math.nan,
        weight,
    )


def by_part(suite: Suite) -> list[Column]:
    """The scores that a suite's mean is made of."""
    alone = [_on_any(SCORE, "Any", 8), _on_any(MARGIN, "Any vs its best non-learner", 6)]
    alone = [*alone, _on_any(P10, "Any P10", 6)] * (suite.name == "transfer")
    return [*alone, *(_family(family, tasks) for family, tasks in suite.families.items())]


def differences(table: TaskTable | Suite) -> list[Column]:
    """The paired differences. With history, that from robust MPC is shown only if it was run."""
    history = table.stations or "history" in table.options
    run = any(row.policy == REFERENCE or math.isfinite(row.difference) for row in table.rows)
    return [MARGIN] if history and not run else [MARGIN, DIFFERENCE]


def by_station(table: TaskTable) -> list[Column]:
    """How the scores of generated stations are spread."""
    return _filled((P10, *BY_KIND), table)


def bill(table: TaskTable) -> list[Column]:
    """The demand charge and the emissions, for a table that has them."""
    demand = _figure(_money("Demand", table), "demand_eur", 1, 5)
    return _filled((demand, _figure("CO2 kg", "co2_kg", 0, 5)), table)


def columns(table: TaskTable | Suite, least_weight: int = 1) -> list[Column]:
    """A table's columns after the policy's name."""
    if isinstance(table, Suite):
        kinds = [_on_any(each, f"Any {each.heading.lower()}", 1) for each in BY_KIND]
        return [MEAN, *differences(table), EXCESS, *by_part(table), *_filled(kinds, table), *USED]
    risks = (
        _figure(_money("Worst case", table), "worst_case_cost_eur", 1, 1),
        _figure(_money("Worst 5%", table), "worst_days_eur", 2, 1),
    )
    found = (
        *(SCORE, *differences(table), *by_station(table), EXCESS),
        _figure(_money("Objective", table), "objective_eur", 1, 5),
        *_filled([_figure(_money("Energy", table), "energy_eur", 1, 0)], table),
        *bill(table),
        UNMET,
        _figure("Served %", "served_percent", 1, 0),
        _figure("Cut kWh", "cut_kwh", 1, 0),
        *(() if table.stations else risks),
        _figure("ms per decision", "ms_per_decision", 2, 2),
        *USED,
    )
    return [column for column in found if column.weight >= least_weight]


def _filled(optional: Iterable[Column], table: TaskTable | Suite) -> list[Column]:
    return [each for each in optional if any(each.text(row) != "-" for row in table.rows)]


def _money(text: str, table: TaskTable) -> str:
    return f"{text} {table.currency}" if table.currency else text


def rows(table: TaskTable | Suite) -> Sequence[Entry]:
    """The rows that a table shows."""
    return table.entrants if isinstance(table, Suite) else table.rows


def facts(table: TaskTable | Suite) -> str:
    """The line under a table's title."""
    if isinstance(table, Suite) and table.name == "transfer":
        return (
            "One policy plays all tasks. The mean has two equal halves: the generated stations of "
            f"EVStation-Any-v0, and Garage with history, which is shown as {' / '.join(SITES)}. "
            "P10 is the 10th percentile of the generated stations' scores."
        )
    if isinstance(table, Suite):
        return f"The mean is over eight ids. Each kind of id shows {' / '.join(SITES)}."
    hashes = f"Task {table.task_hash[:8]}, data {table.data_hash[:8]}."
    if not table.days:
        return hashes
    fcfs, oracle = (
        _money(number(each, 1), table)
        for each in (table.fcfs_objective_eur, table.oracle_objective_eur)
    )
    if table.stations:
        return (
            f"{table.stations:,} generated stations, {table.sessions:,} sessions. {EQUAL_STATIONS} "
            f"The gap from FCFS to the oracle is {number(table.gap_percent, 1)}% of FCFS's "
            f"objective. {hashes}"
        )
    return (
        f"{table.days:,} days, {table.sessions:,} sessions. The gap from FCFS ({fcfs}) to the "
        f"{'bound' if table.oracle_is_bound else 'oracle'} ({oracle}) is "
        f"{number(table.gap_percent, 1)}% of FCFS's objective. {hashes}"
    )


def notes(table: TaskTable | Suite) -> list[str]:
    """The lines under a table."""
    lines = [f"The best non-learner is {table.opponent}."] if table.opponent else []
    lines += [table.verdict] if table.verdict else []
    count, what = table.weeks, "weeks or longer episodes"
    if table.stations and not 0 < count < table.stations:
        count, what = table.stations, "stations"
    if count == 1:
        lines.append("The days are one episode, or lie in one week, which gives no interval.")
    elif 1 < count < MIN_WEEKS:
        lines.append(
            f"With only {count} {what} the intervals are too narrow, so no policy is said to lead."
        )
    lines += [table.remark] if table.remark else []
    if isinstance(table, TaskTable):
        lines += _task_notes(table)
    lines += [f"Failed: {row.name}. {row.error}" for row in rows(table) if row.error]
    if few := [r.name for r in rows(table) if r.method in LEARNED and len(r.seeds) < MIN_SEEDS]:
        lines.append(f"Fewer than the {MIN_SEEDS} seeds that the rules ask: {', '.join(few)}.")
    return lines


def _task_notes(table: TaskTable) -> list[str]:
    lines = []
    if table.oracle_is_bound:
        lines.append("The oracle ignores whole amps, so it is a bound that no policy can reach.")
    if table.gap_percent < MIN_GAP_PERCENT:
        lines.append(f"The gap is under {MIN_GAP_PERCENT}%, so this task teaches little.")
    for row in (row for row in table.rows if row.fallbacks > 0):
        lines.append(f"Fallbacks to rounding: {row.fallbacks:,.0f} by {row.name}.")
    return lines
