"""Runs the jobs that a folder lacks and stores their results, or checks stored ones."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ev_gym.errors import EVGymError
from ev_gym.experiments.leaderboard import results, worker
from ev_gym.experiments.leaderboard.executors import Executor
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.leaderboard.results import JobResult
from ev_gym.experiments.leaderboard.worker import References
from ev_gym.experiments.policies.loading import check_known, runs_code
from ev_gym.experiments.scoring.evaluation import Bench, summarize

# Another processor rounds a network's sums differently. A user's may be in float32.
DAY_ABSOLUTE, DAY_RELATIVE, SCORE_POINTS = 0.02, 1e-3, 0.05
_COMPARED = (
    *("objective_eur", "fcfs_objective_eur", "oracle_objective_eur", "cost_eur"),
    *("worst_case_cost_eur", "unmet_kwh", "needed_kwh", "sessions"),
)

Progress = Callable[[JobResult | None, int, int], object]
"""Is told the newest result (None at the start), how many are done, and of how many."""


@dataclass
class RunPlan:
    """What it takes for a `folder` to hold the results of some `jobs`.

    Attributes:
        benches: Each task's data.
        kept: The stored results that still hold, by their job's path.
        relabelled: Those of them whose file must be written again.
        pending: The blank results of the jobs to play.
        outdated: The files of these jobs' rows that no longer hold.
        references: By task, FCFS's and the oracle's days, where some result has them.
    """

    jobs: list[Job]
    folder: Path
    benches: dict[str, Bench]
    kept: dict[Path, JobResult] = field(default_factory=dict)
    relabelled: list[JobResult] = field(default_factory=list)
    pending: list[JobResult] = field(default_factory=list)
    outdated: list[Path] = field(default_factory=list)
    references: dict[str, References | None] = field(default_factory=dict)


def load_benches(jobs: Iterable[Job]) -> dict[str, Bench]:
    """Each task's data. A mistake in a name or an option shows here, before any work."""
    tasks = {}
    for job in jobs:
        check_known(job.spec)
        tasks[job.task] = job
    return {task: worker.load(job) for task, job in tasks.items()}


def plan(
    jobs: Sequence[Job],
    folder: Path,
    *,
    redo: bool = False,
    replay_code: bool = False,
    upgrade: bool = False,
) -> RunPlan:
    """Find out what to play. A stored result is kept unless it failed or its hashes changed.

    Args:
        jobs: The runs that are wanted.
        folder: Where their results lie.
        redo: Play all of them, and FCFS and the oracle too.
        replay_code: Play a user's own code, with every seed that its row has.
        upgrade: Write results of version 1 again, with what they used.
    """
    found = RunPlan(list(jobs), folder, load_benches(jobs))
    wanted = {job.path for job in jobs}
    for row in {(job.task, job.name): job for job in jobs}.values():
        for path in sorted((folder / row.task).glob(f"{row.stem}.*json")):
            current = _current(path, row, found.benches[row.task])
            if current is None:
                found.outdated.append(path)
                continue
            stored, blank = current
            if replay_code and runs_code(blank.job.spec):
                found.jobs += [blank.job] * (blank.job.path not in wanted)
            elif not (redo and blank.job.path in wanted):
                result = replace(stored, used=blank.used, currency=blank.currency)
                found.kept[blank.job.path] = result
                if result != stored and (upgrade or stored.used or row.declared):
                    found.relabelled.append(result)
    for job in (job for job in found.jobs if job.path not in found.kept):
        found.pending.append(blank := worker.blank(job, found.benches[job.task]))
        found.outdated.append(folder / job.path)
        if job.task not in found.references:
            found.references[job.task] = None if redo else stored_references(blank, folder)
    return found


def run(plan: RunPlan, executor: Executor, progress: Progress = lambda *_: None) -> list[JobResult]:
    """Play what is pending, and return the results of all the plan's jobs."""
    plan.folder.mkdir(parents=True, exist_ok=True)
    done, outdated, references = dict(plan.kept), list(plan.outdated), dict(plan.references)
    count = len(plan.jobs) - len(plan.pending)
    progress(None, count, len(plan.jobs))
    for result in plan.relabelled:
        results.write(plan.folder, result)

    def orders() -> Iterator[worker.Order]:  # each is made only when a worker is free for it
        for blank in _in_order(plan):
            yield worker.Order(blank, references=references[blank.job.task])

    with contextlib.closing(executor.results(orders())) as finished:
        for result in finished:
            _remove(outdated)  # only now, and all at once: no interruption leaves a row of both
            results.write(plan.folder, result)
            done[result.job.path] = result
            if not result.error:
                references[result.job.task] = References.of(result, fresh=True)
            count += 1
            progress(result, count, len(plan.jobs))
    _remove(outdated)
    return [done[job.path] for job in plan.jobs]


def refusals(plan: RunPlan) -> Iterator[str]:
    """A line for each pending policy that cannot even be made. No user's code is run."""
    for job in (each.job for each in plan.pending if not runs_code(each.job.spec)):
        try:
            worker.policy_of(job, plan.benches[job.task])
        except EVGymError as error:
            yield f"{job}: {error}"


def stored_references(blank: JobResult, *folders: Path) -> References | None:
    """Those of a result for the same task and data, in `folders` or among the published ones."""
    for folder in (*folders, results.PUBLISHED):
        for path in sorted((folder / blank.job.task).glob("[!.]*.json")):
            with contextlib.suppress(EVGymError):
                stored = results.read(path)
                if stored.shares_task_with(blank) and not stored.error:
                    return References.of(stored)
    return None


def _in_order(plan: RunPlan) -> list[JobResult]:
    """One job of each task without references goes ahead, so that the rest can use its own."""
    ahead: dict[str, JobResult] = {}
    for blank in sorted(plan.pending, key=lambda each: each.job.policy != "oracle"):
        if plan.references[blank.job.task] is None:
            ahead.setdefault(blank.job.task, blank)
    return [*ahead.values(), *(e for e in plan.pending if e is not ahead.get(e.job.task))]


def _current(path: Path, row: Job, bench: Bench) -> tuple[JobResult, JobResult] | None:
    """The result in a file and the blank one of its job, if the former still holds."""
    try:
        stored = results.read(path)
    except results.DamagedError:
        return None
    job = replace(row, seed=stored.job.seed)
    if stored.error or stored.job != job or (job.seed is None) != (row.seed is None):
        return None
    blank = worker.blank(job, bench)
    return (stored, blank) if stored.hashes == blank.hashes else None


def _remove(paths: list[Path]) -> None:
    while paths:
        paths.pop().unlink(missing_ok=True)


@dataclass(frozen=True)
class Recheck:
    """Whether a `job` that was played again `agrees` with its result, and a line of `detail`."""

    job: Job
    agrees: bool
    detail: str


def check(
    stored: Sequence[JobResult], executor: Executor, days: int | None = None
) -> Iterator[Recheck]:
    """Play each result's whole split again, or so many of its episodes as `days` says."""
    benches = load_benches(each.job for each in stored)
    orders = [worker.Order(worker.blank(each.job, benches[each.job.task]), days) for each in stored]
    by_path = {each.job.path: each for each in stored}
    with contextlib.closing(executor.results(orders)) as finished:
        for fresh in finished:
            yield _recheck(by_path[fresh.job.path], fresh, whole=days is None)


def _recheck(stored: JobResult, fresh: JobResult, *, whole: bool) -> Recheck:
    """Judge a `stored` result by a `fresh` one, which has all its days if `whole` is true."""

    def differs(detail: str) -> Recheck:
        return Recheck(stored.job, False, detail)

    if stored.error or fresh.error:
        return differs(f"it fails: {fresh.error}" if fresh.error else "it is stored as failed")
    parts = ("task's settings", "data", "policy's weights, settings or source")
    for part, old_hash, new_hash in zip(parts, stored.hashes, fresh.hashes, strict=True):
        if old_hash != new_hash:
            return differs(f"the {part} changed, from hash {old_hash} to {new_hash}")
    old, new = stored.frame(), fresh.frame()
    if not new.index.isin(old.index).all() or (whole and len(old) != len(new)):
        return differs("it has other days than the split")
    old = old.loc[new.index]
    for name in _COMPARED:
        wrong = ~np.isclose(old[name], new[name], rtol=DAY_RELATIVE, atol=DAY_ABSOLUTE)
        if wrong.any():
            day = new.index[wrong][0]
            where = f"{'at' if stored.generated else 'on'} {day}"
            return differs(f"{name} {where} is {new[name][day]:g}, not {old[name][day]:g}")
    was, now = summarize(old)["score"], summarize(new)["score"]
    if whole and abs(was - now) > SCORE_POINTS:
        return differs(f"the score is {now:.2f}, not {was:.2f}")
    most = abs(old["objective_eur"] - new["objective_eur"]).max()
    played = f"{len(new)} stations" if stored.generated else f"{int(new['days'].sum())} days"
    score = f"score {now:z.1f}, " if whole else ""
    return Recheck(stored.job, True, f"{score}{played}, each episode within {most:.4f}")
