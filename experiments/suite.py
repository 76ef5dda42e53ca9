"""A suite in one call."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ev_gym._util.arrays import Floats
from ev_gym.errors import OptionError
from ev_gym.experiments.leaderboard import description, formats, ranking, runner, worker
from ev_gym.experiments.leaderboard.board import CORE, STATION_SCORES, suite_named
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.leaderboard.results import JobResult
from ev_gym.experiments.policies.loading import check_known
from ev_gym.experiments.scoring.evaluation import Bench


@dataclass(frozen=True, eq=False)
class SuiteScore:
    """A policy's result on a suite.

    Attributes:
        score: The mean over `tasks`, with 0 for FCFS and 100 for the oracle.
        low: The lower end of its 95% interval, or NaN if the days lie in one week.
        high: The upper end.
        scores: The score on each id, as a mean over the seeds. On the transfer suite, a garage
            has one for each period, as in "EVStation-JPL-Garage-v0, covid".
        tasks: The matrix's columns: the core suite's ids, or the transfer suite's two halves.
        seeds: The seeds, in the order of its rows. It is empty if the policy takes none.
        matrix: Runs × tasks, as rliable takes them, with 0 for FCFS and 1 for the oracle.
        stations: On the transfer suite, the generated stations' `score_p10`, and the mean of each
            kind, as `summarize` names them.
    """

    score: float
    low: float
    high: float
    scores: dict[str, float]
    tasks: tuple[str, ...]
    seeds: list[int]
    matrix: Floats
    stations: dict[str, float] = field(default_factory=dict)


def evaluate_suite(
    policy: str | Callable[..., Any],
    seeds: Sequence[int] | None = None,
    split: str = "test",
    *,
    suite: str = "core",
    **options: int,
) -> SuiteScore:
    """Score a policy on the core suite or on the transfer suite.

    Args:
        policy: A policy's text as in `ev-gym evaluate`, in which `{env}` stands for each id and
            `{seed}` for each seed. Or a function that takes an environment, whose id is
            `env.spec.id`, and returns a policy for it. With `seeds` it also gets `seed=`.
        seeds: The training seeds. By default none, or those that a built-in agent ships with.
        split: A split's name, or `FIRST:LAST`. Choose settings on `val`.
        suite: "core" is the plain, Garage, Carbon and Realistic ids at both sites. "transfer" is
            `EVStation-Any-v0`, and both Garage ids with history. There, a function must give the
            same weights or settings for every environment, and a text cannot hold `{env}`.
        options: For the transfer suite, `stations` and `station_seed`, as for `gym.make`.

    Returns:
        The mean score with its interval, each id's score, and rliable's matrix.
    """
    if not isinstance(policy, str):
        _check_factory(policy, seeds)
    text = policy if isinstance(policy, str) else "your:function"
    asked = suite_named(suite, split, options)
    jobs = description.suite({"policy": text, "name": "policy"}, seeds, asked)
    check_known(jobs[0].spec)
    benches = {job.task: _bench(job.env_id, job.split, **job.options) for job in jobs}
    policies = [_made(policy, job, benches[job.task]) for job in jobs]  # mistakes show at once
    played: list[JobResult] = []
    for job, made in zip(jobs, policies, strict=True):
        blank = worker.blank(job, bench := benches[job.task])
        played.append(worker.scored(blank, bench, made, runner.stored_references(blank)))
    (row,) = (ranking.suite_of(ranking.rank(played), asked) or asked).rows
    if (matrix := formats.matrix(asked, row)) is None:
        level = f"FCFS is level with the oracle on an id in {split}: choose more days."
        raise OptionError(f"The policy has no score. {row.error}" if row.error else level)
    scores = {task: row.score_on(task) for task in asked.tasks}
    stations = {name: getattr(row.generated, name) for name in STATION_SCORES if row.generated}
    mean = (row.score, row.score_low, row.score_high)
    return SuiteScore(*mean, scores, tuple(asked.parts), row.seeds, np.array(matrix), stations)


@functools.lru_cache(maxsize=2 * len(CORE), typed=True)
def _bench(env_id: str, split: str, **options: Any) -> Bench:
    """Kept, so that a search over settings plays FCFS and the oracle only once."""
    return Bench(env_id, split, **options)


def _check_factory(factory: Any, seeds: Sequence[int] | None) -> None:
    try:
        inspect.signature(factory).bind(None, **({"seed": 0} if seeds else {}))
    except TypeError:
        raise OptionError(
            "The suite's ids need a policy each: give a policy's text, or a function "
            f"of ({'env, seed' if seeds else 'env'}) that returns one."
        ) from None


def _made(policy: str | Callable[..., Any], job: Job, bench: Bench) -> Any:
    if isinstance(policy, str):
        return worker.policy_of(job, bench)
    return policy(bench.env) if job.seed is None else policy(bench.env, seed=job.seed)
