"""Sorts results into tables and suites, ranks their rows, and says who leads."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ev_gym._util.arrays import Floats
from ev_gym.experiments.leaderboard.board import (
    STATION_SCORES,
    SUITES,
    Board,
    Entry,
    Row,
    Suite,
    SuiteRow,
    TaskTable,
)
from ev_gym.experiments.leaderboard.jobs import FORESIGHT, LEARNED, MIN_SEEDS, NOT_LEARNED
from ev_gym.experiments.leaderboard.provenance import used_by_all
from ev_gym.experiments.leaderboard.results import REFERENCES, JobResult
from ev_gym.experiments.leaderboard.wording import MIN_WEEKS, REFERENCE, with_interval
from ev_gym.experiments.policies.catalog import Kind, kind_of
from ev_gym.experiments.policies.loading import differs_by_id
from ev_gym.experiments.scoring.bootstrap import Bootstrap, interval
from ev_gym.experiments.scoring.evaluation import summarize
from ev_gym.registry import ANY
from ev_gym.splits import SPLITS

TAIL = 0.05
_AVERAGED = (
    *("score", "objective_eur", "unmet_kwh", "unmet_percent"),
    *("worst_case_cost_eur", "ms_per_decision", "fallbacks", "excess_percent"),
    *("energy_eur", "demand_eur", "co2_kg", "cut_kwh", "served_percent", *STATION_SCORES),
)
_APART = (
    "These results come from another task, other data or another simulator than an earlier "
    "table of this name, and cannot be compared with it."
)
_NOT_ONE = "Its weights, settings or seeds differ between the tasks: play one set on all of them."

E = TypeVar("E", bound=Entry, covariant=True)


@dataclass(frozen=True, eq=False)
class _Sampled(Generic[E]):
    """A `row`, and its score in each resample of so many `weeks`."""

    row: E
    samples: Floats
    weeks: int

    def less(self, other: "_Sampled[Entry] | None") -> tuple[float, float, float]:
        """The paired difference from `other`, and the ends of its interval."""
        if other is None or other is self:
            return math.nan, math.nan, math.nan
        return self.row.score - other.row.score, *interval(self.samples - other.samples, self.weeks)

    def leads(self, other: "_Sampled[Entry]") -> bool:
        """Whether the paired interval lies above zero, even once it is rounded for a table."""
        _, low, _ = self.less(other)
        return round(low, 1) > 0


def board_of(
    results: Iterable[JobResult], own: Iterable[JobResult] = (), split: str = "test"
) -> Board:
    """The tables that `rank` makes of `results` and `own`, with their suites on `split`."""
    tables = rank(results, own)
    suites = (suite_of(tables, Suite(name=name, split=split)) for name in SUITES)
    return Board(tuple(tables), *suites)


def rank(results: Iterable[JobResult], own: Iterable[JobResult] = ()) -> list[TaskTable]:
    """The tables of `results` and of a user's `own`, which never take the place of the former."""
    results = list(results)
    taken = {each.job.name for each in results}
    for each in own:
        if each.job.name in taken:
            each = replace(each, job=replace(each.job, name=yours(each.job.name)))
        results.append(each)

    tasks: dict[str, list[list[JobResult]]] = defaultdict(list)
    for result in sorted(results, key=lambda each: bool(each.error)):
        groups = tasks[result.job.task]
        if group := next((g for g in groups if g[0].is_comparable_with(result)), None):
            group.append(result)
        else:
            groups.append([result])
    tables = [
        replace(_table(group), remark=_APART if at else None)
        for groups in tasks.values()
        for at, group in enumerate(groups)
    ]
    return sorted(tables, key=_table_place)


def yours(name: str) -> str:
    """What a user's row is called if a published one has its `name`."""
    return f"{name[:180]} (yours)"


def _bootstrap(
    result: JobResult, weeks_of: Sequence[str] | None = None, stream: int = 0
) -> Bootstrap:
    """The resamples of a result's table. The other arguments are as for `Bootstrap`."""
    fcfs, oracle = map(result.column, REFERENCES.values())
    days = None if result.generated else result.column("day")
    return Bootstrap(days, fcfs, oracle, weeks_of=weeks_of, stream=stream)


def worst_days_mean(objective_eur: ArrayLike) -> float:
    """The mean of each seed's dearest 5% of episodes, rounded up to whole ones."""
    ordered = np.sort(np.atleast_2d(objective_eur))
    return float(ordered[:, -math.ceil(round(TAIL * ordered.shape[1], 9)) :].mean())


def _table_place(table: TaskTable) -> tuple[Any, ...]:
    """The plain ids come first, and `test` before its shifts."""
    splits = ["test", *SPLITS, table.split]
    return (
        table.env_id == ANY,
        table.env_id.split("-")[2:-1],
        splits.index(table.split),
        table.title,
    )


def _table(results: Sequence[JobResult]) -> TaskTable:
    first = results[0]
    table = TaskTable(
        env_id=first.job.env_id,
        split=first.job.split,
        options=first.job.options,
        task_hash=first.task_hash,
        data_hash=first.data_hash,
        oracle_is_bound=first.oracle_is_bound,
        currency=next((each.currency for each in results if each.currency), None),
    )
    named: dict[str, list[JobResult]] = defaultdict(list)
    for result in results:
        named[result.job.name].append(result)
    rows = [_unranked(each, table.oracle_is_bound) for each in named.values()]
    if not first.error:
        resamples = _bootstrap(first)
        scored, opponent, verdict = _compare([_sampled(r, resamples) for r in rows if not r.error])
        rows = scored + [row for row in rows if row.error]
        total = summarize(first.frame())
        table = replace(
            table,
            days=int(total["days"]),
            weeks=0 if first.generated else resamples.weeks,
            stations=int(total.get("stations", 0)),
            opponent=opponent,
            verdict=verdict,
            sessions=int(total["sessions"]),
            fcfs_objective_eur=total["fcfs_objective_eur"],
            oracle_objective_eur=total["oracle_objective_eur"],
            gap_percent=total["gap_percent"],
        )

    def place(row: Row) -> tuple[float, str]:
        """Large stations outweigh the others in the summed objective, but not in the score."""
        loss = -row.score if table.stations else row.objective_eur
        return math.inf if row.error else round(loss, 3), row.name

    return replace(table, rows=tuple(sorted(rows, key=place)))


def _unranked(results: list[JobResult], oracle_is_bound: bool) -> Row:
    """One failed seed fails the row: the seeds that survive are no fair sample."""
    results = sorted(results, key=lambda each: each.job.seed or 0)
    job = results[0].job
    errors = [
        each.error if each.job.seed is None else f"Seed {each.job.seed}: {each.error}"
        for each in results
        if each.error
    ]
    bound = oracle_is_bound and kind_of(job.policy) is Kind.ORACLE and job.name == job.policy
    return Row(
        name=f"{job.name} (bound)" if bound else job.name,
        policy=job.policy,
        seeds=[each.job.seed for each in results if each.job.seed is not None],
        error=errors[0] if errors else None,
        **used_by_all(results),
        results=tuple(results),
    )


def _sampled(row: Row, resamples: Bootstrap) -> _Sampled[Row]:
    """The row with its figures. One that a seed lacks is undefined."""
    by_seed, days = [summarize(each.frame()) for each in row.results], row.objectives
    means: Any = {key: float(np.mean([t.get(key, math.nan) for t in by_seed])) for key in _AVERAGED}
    worst = math.nan if row.results[0].generated else worst_days_mean(days)  # only the largest
    row = replace(row, **means, worst_days_eur=worst)
    return _Sampled(row, resamples.scores(days), resamples.weeks)


def suite_of(tables: Sequence[TaskTable], suite: Suite) -> Suite | None:
    """An empty `suite` with the rows of those `tables` that are its tasks, or None if none is."""
    tasks = suite.tasks.items()
    found = {key: t for key, task in tasks for t in tables if task.fits(t) and not t.remark}
    if not found:
        return None
    named: dict[str, dict[str, Row]] = defaultdict(dict)
    for key, table in found.items():
        for row in table.rows:
            named[row.results[0].job.name][key] = row
    rows = [_suite_row(suite, name, members) for name, members in named.items()]

    scored = _sampled_suite(suite, [row for row in rows if math.isfinite(row.score)])
    ranked, opponent, verdict = _compare(scored)
    ranked += [row for row in rows if not math.isfinite(row.score)]
    if (alone := found.get(ANY)) and alone.opponent:
        remark = f"On Any alone, the best non-learner is {alone.opponent}. {alone.verdict or ''}"
        suite = replace(suite, remark=remark.strip())
    return replace(
        suite,
        ids=list(found),
        stations=alone.stations if alone else 0,
        weeks=scored[0].weeks if scored else 0,
        opponent=opponent,
        verdict=verdict,
        rows=tuple(sorted(ranked, key=_suite_place)),
    )


def _suite_row(suite: Suite, name: str, members: dict[str, Row]) -> SuiteRow:
    rows = list(members.values())
    errors = [f"On {key}: {row.error}" for key, row in members.items() if row.error]
    whole = len(members) == len(suite.tasks)
    if suite.name == "transfer" and whole and not _is_one_policy(rows):
        errors.append(_NOT_ONE)
    scores = {
        key: [summarize(each.frame())["score"] for each in row.results]
        for key, row in members.items()
        if math.isfinite(row.score)
    }
    means: Any = {
        figure: suite.mean({key: getattr(row, figure) for key, row in members.items()})
        for figure in ("score", "excess_percent")
        if len(scores) == len(suite.tasks) and not errors
    }
    return SuiteRow(
        name=name,
        policy=rows[0].policy,
        seeds=min((row.seeds for row in rows), key=len),
        error=errors[0] if errors else None,
        **means,
        **used_by_all([each for row in rows for each in row.results]),
        scores=scores,
        generated=members.get(ANY),
        members=members,
    )


def _is_one_policy(rows: Sequence[Row]) -> bool:
    """Whether these tasks' rows are of one policy, as far as their results show."""
    first, *others = (
        (row.policy, row.seeds, (row.results[0].settings or {}) | {"tuned_for": None})
        for row in rows
    )
    return all(each == first for each in others) and not differs_by_id(rows[0].policy)


def _sampled_suite(suite: Suite, rows: Sequence[SuiteRow]) -> list[_Sampled[SuiteRow]]:
    """A resample draws the same seeds for all tasks, and the same weeks for those of one split.

    The weeks are those of the id with the longest episodes, so that no episode is cut. Each
    split's weeks, and the generated stations, are drawn independently of the others.
    """
    if not rows:
        return []
    periods: dict[str | None, dict[str, JobResult]] = defaultdict(dict)
    for key, row in rows[0].members.items():
        periods[None if key == ANY else suite.tasks[key].split][key] = row.results[0]
    bootstraps: dict[str, Bootstrap] = {}
    for stream, examples in enumerate(periods.values()):
        weeks_of = max(examples.values(), key=lambda each: max(each.column("days"))).column("day")
        bootstraps |= {key: _bootstrap(each, weeks_of, stream) for key, each in examples.items()}
    weeks = min(each.weeks for each in bootstraps.values())

    def sampled(row: SuiteRow) -> _Sampled[SuiteRow]:
        by_task = {key: b.scores(row.members[key].objectives) for key, b in bootstraps.items()}
        return _Sampled(row, suite.mean(by_task), weeks)

    return [sampled(row) for row in rows]


def _suite_place(row: SuiteRow) -> tuple[bool, int, float, str]:
    """Rows with more scores come first, since a mean over other ids is another thing."""
    mean = sum(map(row.score_on, row.scores)) / max(len(row.scores), 1)
    mean = row.score if math.isfinite(row.score) else mean
    return bool(row.error), -len(row.scores), -round(mean, 3), row.name


def _compare(scored: Sequence[_Sampled[E]]) -> tuple[list[E], str | None, str | None]:
    """The rows with their intervals and differences, the opponent's name, and the verdict."""
    ranked = sorted(
        (e for e in scored if math.isfinite(e.row.score) and e.row.method != FORESIGHT),
        key=lambda each: (-round(each.row.score, 6), each.row.name),
    )
    reference = next((each for each in scored if each.row.policy == REFERENCE), None)
    opponent = next((each for each in ranked if each.row.method in NOT_LEARNED), None)
    rows = []
    for each in scored:
        low, high = interval(each.samples, each.weeks)
        row = replace(each.row, score_low=low, score_high=high)
        middle, low, high = each.less(reference)
        row = replace(row, difference=middle, difference_low=low, difference_high=high)
        middle, low, high = each.less(opponent)
        rows.append(replace(row, margin=middle, margin_low=low, margin_high=high))
    return rows, opponent.row.name if opponent else None, _verdict(ranked)


def _verdict(ranked: Sequence[_Sampled[Entry]]) -> str | None:
    if len(ranked) < 2 or ranked[0].weeks < MIN_WEEKS:
        return None
    learners = [each for each in ranked if each.row.method in LEARNED]
    others = [each for each in ranked if each.row.method in NOT_LEARNED]
    unstated = [each for each in ranked if each not in (*learners, *others)]
    sentences = []
    if ranked[0] in unstated or not (learners and others):
        sentences.append(_first_two(*ranked[:2]))
    if learners and others:
        sentences.append(_learning(learners, others))
        if unstated:
            sentences.append("A row that does not state its method counts as neither kind.")
    elif not (learners or unstated):
        sentences.append("No learned agent was run.")
    return " ".join(sentences)


def _first_two(first: _Sampled[Entry], second: _Sampled[Entry]) -> str:
    if first.leads(second) and not _has_few_seeds(first):
        return f"{first.row.name} leads the next, {second.row.name}, by {_gap(first, second)}."
    return f"No policy leads: {_no_lead(first, second)}."


def _learning(learners: Sequence[_Sampled[Entry]], others: Sequence[_Sampled[Entry]]) -> str:
    """A lead must hold against each of `others`, and not only against the one that scored best."""
    best, opponent = learners[0], others[0]
    for learner in learners:
        if not _has_few_seeds(learner) and all(map(learner.leads, others)):
            return (
                f"{learner.row.name} leads every rule and MPC here, and the best of them, "
                f"{opponent.row.name}, by {_gap(learner, opponent)}."
            )
    if opponent.leads(best):
        return (
            f"No learned agent leads: {opponent.row.name} leads the best of them, "
            f"{best.row.name}, by {_gap(opponent, best)}."
        )
    rival = next((each for each in others if not best.leads(each)), opponent)
    return f"No learned agent leads: {_no_lead(best, rival)}."


def _no_lead(one: _Sampled[Entry], other: _Sampled[Entry]) -> str:
    cause = "and that interval reaches zero"
    if one.leads(other):
        cause = f"but has fewer than {MIN_SEEDS} seeds"
    return f"{one.row.name} differs from {other.row.name} by {_gap(one, other, '+')}, {cause}"


def _has_few_seeds(each: _Sampled[Entry]) -> bool:
    return each.row.method in LEARNED and len(each.row.seeds) < MIN_SEEDS


def _gap(one: _Sampled[Entry], other: _Sampled[Entry], sign: str = "") -> str:
    return with_interval(*one.less(other), sign)
