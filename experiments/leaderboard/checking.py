"""Plays stored results again, and says whether they come out the same."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ev_gym.experiments.leaderboard import runner, worker
from ev_gym.experiments.leaderboard.executors import Executor
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.leaderboard.ranking import frame
from ev_gym.experiments.leaderboard.results import Result
from ev_gym.experiments.scoring.evaluation import summarize

# Another processor rounds a network's sums differently. A user's may be in float32.
DAY_ABSOLUTE, DAY_RELATIVE, SCORE_POINTS = 0.02, 1e-3, 0.05
_COMPARED = (
    *("objective_eur", "fcfs_objective_eur", "oracle_objective_eur", "cost_eur"),
    *("worst_case_cost_eur", "unmet_kwh", "needed_kwh", "sessions"),
)


@dataclass(frozen=True)
class Verdict:
    """Whether a `job` that was played again `agrees` with its result, and a line of `detail`."""

    job: Job
    agrees: bool
    detail: str


def check(
    stored: Sequence[Result], executor: Executor, days: int | None = None
) -> Iterator[Verdict]:
    """Play each result's whole split again, or so many `days` of it."""
    benches = runner.load_benches(each.job for each in stored)
    orders = [worker.Order(worker.blank(each.job, benches[each.job.task]), days) for each in stored]
    by_path = {each.job.path: each for each in stored}
    with contextlib.closing(executor.results(orders)) as finished:
        for fresh in finished:
            yield compare(by_path[fresh.job.path], fresh, whole=days is None)


def compare(stored: Result, fresh: Result, *, whole: bool = True) -> Verdict:
    """Judge a `stored` result by a `fresh` one, which has all its days if `whole` is true."""

    def differs(detail: str) -> Verdict:
        return Verdict(stored.job, False, detail)

    if stored.error or fresh.error:
        return differs(f"it fails: {fresh.error}" if fresh.error else "it is stored as failed")
    parts = ("task's settings", "data", "policy's weights, settings or source")
    for part, old_hash, new_hash in zip(parts, stored.hashes, fresh.hashes, strict=True):
        if old_hash != new_hash:
            return differs(f"the {part} changed, from hash {old_hash} to {new_hash}")
    old, new = frame(stored), frame(fresh)
    if not new.index.isin(old.index).all() or (whole and len(old) != len(new)):
        return differs("it has other days than the split")
    old = old.loc[new.index]
    for name in _COMPARED:
        wrong = ~np.isclose(old[name], new[name], rtol=DAY_RELATIVE, atol=DAY_ABSOLUTE)
        if wrong.any():
            day = new.index[wrong][0]
            return differs(f"{name} on {day} is {new[name][day]:g}, not {old[name][day]:g}")
    was, now = summarize(old)["score"], summarize(new)["score"]
    if whole and abs(was - now) > SCORE_POINTS:
        return differs(f"the score is {now:.2f}, not {was:.2f}")
    most = abs(old["objective_eur"] - new["objective_eur"]).max()
    days = int(new["days"].sum())
    score = f"score {now:z.1f}, " if whole else ""
    return Verdict(stored.job, True, f"{score}{days} days, each episode within {most:.4f}")
