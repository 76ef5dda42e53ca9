"""Sorts results into tables, and ranks each table's policies."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ev_gym.experiments.leaderboard import references
from ev_gym.experiments.leaderboard.board import Row, Table
from ev_gym.experiments.leaderboard.comparison import Sampled, compare
from ev_gym.experiments.leaderboard.provenance import used_by_name
from ev_gym.experiments.leaderboard.results import Result
from ev_gym.experiments.leaderboard.used import UNSTATED
from ev_gym.experiments.policies.catalog import Kind, kind_of
from ev_gym.experiments.scoring.bootstrap import Bootstrap
from ev_gym.experiments.scoring.evaluation import summarize
from ev_gym.splits import SPLITS

TAIL = 0.05
_AVERAGED = (
    *("score", "objective_eur", "unmet_kwh", "unmet_percent"),
    *("worst_case_cost_eur", "ms_per_decision", "fallbacks", "excess_percent"),
    *("energy_eur", "demand_eur", "co2_kg", "cut_kwh", "served_percent"),
)
_APART = (
    "These results come from another task, other data or another simulator than an earlier "
    "table of this name, and cannot be compared with it."
)


def rank(results: Iterable[Result], own: Iterable[Result] = ()) -> list[Table]:
    """The tables of `results` and of a user's `own`, which never take the place of the former."""
    results = list(results)
    taken = {each.job.name for each in results}
    for each in own:
        if each.job.name in taken:
            each = replace(each, job=replace(each.job, name=yours(each.job.name)))
        results.append(each)

    tasks: dict[str, list[list[Result]]] = defaultdict(list)
    for result in sorted(results, key=lambda each: bool(each.error)):
        groups = tasks[result.job.task]
        if group := next((g for g in groups if _comparable(g[0], result)), None):
            group.append(result)
        else:
            groups.append([result])
    tables = [
        replace(_table(group), remark=_APART if at else None)
        for groups in tasks.values()
        for at, group in enumerate(groups)
    ]
    return sorted(tables, key=_place)


def yours(name: str) -> str:
    """What a user's row is called if a published one has its `name`."""
    return f"{name[:180]} (yours)"


def frame(result: Result) -> pd.DataFrame:
    """A result's days, as `evaluate` returns them."""
    numbers = np.array([row[1:] for row in result.rows], float)
    return pd.DataFrame(numbers, columns=result.columns[1:], index=result.column("day"))


def totals(result: Result) -> dict[str, float]:
    """What `summarize` gives for a result, and its `excess_percent` over the oracle."""
    total = summarize(frame(result))
    oracle = total["oracle_objective_eur"]
    excess = 100 * (total["objective_eur"] - oracle) / abs(oracle) if oracle else math.nan
    return total | {"excess_percent": excess}


def objectives(row: Row) -> list[list[float]]:
    """A row's objectives: a list for each seed, with a number for each episode."""
    return [each.column("objective_eur") for each in row.results]


def bootstrap(result: Result, weeks_of: Sequence[str] | None = None) -> Bootstrap:
    """The resamples of a result's table. `weeks_of` is as for `Bootstrap`."""
    fcfs, oracle = map(result.column, references.COLUMNS)
    return Bootstrap(result.column("day"), fcfs, oracle, weeks_of=weeks_of)


def usage(results: Sequence[Result]) -> dict[str, Any]:
    """The fields of a row that say what its `results` used: what all state, and mean figures."""
    found = [used for each in results if (used := each.used or used_by_name(each.job.policy))]
    if len(found) < len(results):
        return {}
    stated: dict[str, Any] = {}
    for key, otherwise in (("method", UNSTATED), ("interface", UNSTATED), ("resampled", None)):
        values = {getattr(each, key) for each in found}
        stated[key] = values.pop() if len(values) == 1 else otherwise
    for key in ("steps", "cpu_seconds"):
        stated[key] = float(np.array([getattr(each, key) for each in found], float).mean())
    return stated


def worst_days_mean(objective_eur: ArrayLike) -> float:
    """The mean of each seed's dearest 5% of episodes, rounded up to whole ones."""
    ordered = np.sort(np.atleast_2d(objective_eur))
    return float(ordered[:, -math.ceil(round(TAIL * ordered.shape[1], 9)) :].mean())


def _comparable(first: Result, other: Result) -> bool:
    """The hashes cannot see a change in the simulator, but FCFS's and the oracle's days do."""
    if first.hashes[:2] != other.hashes[:2]:
        return False
    return bool(other.error) or (
        first.column("day") == other.column("day")
        and all(references.agree(first.column(c), other.column(c)) for c in references.COLUMNS)
    )


def _place(table: Table) -> tuple[Any, ...]:
    """The plain ids come first, and `test` before its shifts."""
    splits = ["test", *SPLITS, table.split]
    return table.env_id.split("-")[2:-1], splits.index(table.split), table.title


def _table(results: Sequence[Result]) -> Table:
    first = results[0]
    table = Table(
        env_id=first.job.env_id,
        split=first.job.split,
        options=first.job.options,
        task_hash=first.task_hash,
        data_hash=first.data_hash,
        oracle_is_bound=first.oracle_is_bound,
        currency=next((each.currency for each in results if each.currency), None),
    )
    named: dict[str, list[Result]] = defaultdict(list)
    for result in results:
        named[result.job.name].append(result)
    rows = [_unranked(each, table.oracle_is_bound) for each in named.values()]
    if not first.error:
        resamples = bootstrap(first)
        scored, opponent, verdict = compare([_sampled(r, resamples) for r in rows if not r.error])
        rows = scored + [row for row in rows if row.error]
        total = totals(first)
        fcfs, oracle = total["fcfs_objective_eur"], total["oracle_objective_eur"]
        table = replace(
            table,
            days=int(total["days"]),
            weeks=resamples.weeks,
            opponent=opponent,
            verdict=verdict,
            sessions=int(total["sessions"]),
            fcfs_objective_eur=fcfs,
            oracle_objective_eur=oracle,
            gap_percent=100 * (fcfs - oracle) / abs(fcfs) if fcfs else math.nan,
        )
    rows.sort(key=lambda row: (math.inf if row.error else round(row.objective_eur, 3), row.name))
    return replace(table, rows=tuple(rows))


def _unranked(results: list[Result], oracle_is_bound: bool) -> Row:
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
        **usage(results),
        results=tuple(results),
    )


def _sampled(row: Row, resamples: Bootstrap) -> Sampled[Row]:
    """The row with its figures. One that a seed lacks is undefined."""
    by_seed, days = [totals(each) for each in row.results], objectives(row)
    means: Any = {key: float(np.mean([t.get(key, math.nan) for t in by_seed])) for key in _AVERAGED}
    row = replace(row, **means, worst_days_eur=worst_days_mean(days))
    return Sampled(row, resamples.scores(days), resamples.weeks)
