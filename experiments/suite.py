"""The core suite in one call."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ev_gym._util.arrays import Floats
from ev_gym.errors import OptionError
from ev_gym.experiments.leaderboard import description, formats, runner, worker
from ev_gym.experiments.leaderboard.board import CORE
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.leaderboard.ranking import board_of
from ev_gym.experiments.leaderboard.results import JobResult
from ev_gym.experiments.policies.loading import check_known
from ev_gym.experiments.scoring.evaluation import Bench


@dataclass(frozen=True, eq=False)
class SuiteScore:
    """A policy's result on the core suite.

    Attributes:
        score: The mean of its scores on the eight ids, with 0 for FCFS and 100 for the oracle.
        low: The lower end of its 95% interval, or NaN if the days lie in one week.
        high: The upper end.
        scores: The score on each id, as a mean over the seeds.
        tasks: The ids, in the order of the matrix's columns.
        seeds: The seeds, in the order of its rows. It is empty if the policy takes none.
        matrix: Runs × tasks, as rliable takes them, with 0 for FCFS and 1 for the oracle.
    """

    score: float
    low: float
    high: float
    scores: dict[str, float]
    tasks: tuple[str, ...]
    seeds: list[int]
    matrix: Floats


def evaluate_suite(
    policy: str | Callable[..., Any], seeds: Sequence[int] | None = None, split: str = "test"
) -> SuiteScore:
    """Score a policy on the plain, Garage, Carbon and Realistic ids at both sites.

    Args:
        policy: A policy's text as in `ev-gym evaluate`, in which `{env}` stands for each id and
            `{seed}` for each seed. Or a function that takes an environment, whose id is
            `env.spec.id`, and returns a policy for it. With `seeds` it also gets `seed=`.
        seeds: The training seeds. By default none, or those that a built-in agent ships with.
        split: A split's name, or `FIRST:LAST`. Choose settings on `val`.

    Returns:
        The mean score with its interval, each id's score, and rliable's matrix.
    """
    if not isinstance(policy, str):
        _check_factory(policy, seeds)
    text = policy if isinstance(policy, str) else "your:function"
    jobs = description.suite({"policy": text, "name": "policy"}, seeds, split)
    check_known(jobs[0].spec)
    benches = {job.task: _bench(job.env_id, split) for job in jobs}
    policies = [_made(policy, job, benches[job.task]) for job in jobs]  # mistakes show at once
    played: list[JobResult] = []
    for job, made in zip(jobs, policies, strict=True):
        blank = worker.blank(job, bench := benches[job.task])
        played.append(worker.scored(blank, bench, made, runner.stored_references(blank)))
    suite = board_of(played, split=split).suite
    if suite is None or (matrix := formats.matrix(row := suite.rows[0])) is None:
        raise OptionError(f"FCFS is level with the oracle on an id in {split}: choose more days.")
    scores = {env_id: row.score_on(env_id) for env_id in CORE}
    return SuiteScore(
        row.score, row.score_low, row.score_high, scores, CORE, row.seeds, np.array(matrix)
    )


@functools.lru_cache(maxsize=2 * len(CORE))
def _bench(env_id: str, split: str) -> Bench:
    """Kept, so that a search over settings plays FCFS and the oracle only once."""
    return Bench(env_id, split)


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
