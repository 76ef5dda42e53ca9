"""What a worker does with a job. Nothing here writes a file.

FCFS and the oracle are slow to play, so their days are taken from another result where they hold.
"""

import contextlib
import functools
import json
import os
import random
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ev_gym.baselines.settings import Configured
from ev_gym.errors import DataError, DataWarning, EVGymError
from ev_gym.experiments.leaderboard import provenance, results
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.leaderboard.results import REFERENCES, JobResult, agree, rounded
from ev_gym.experiments.plots.window import usual_day
from ev_gym.experiments.policies.loading import make_policy, own_module, runs_code, takes_seed
from ev_gym.experiments.scoring.evaluation import Bench, Part

MAX_ERROR = 300
MAX_TRACE_DAYS = 7
_ONE_AT_A_TIME = threading.Lock()  # a job sets the process's folder and random state
SPOT_CHECK = 20
"""Of stored references, one episode in so many is played again."""
LISTENERS: list[Callable[[tuple[int, str, int, int]], object]] = []
"""Each is told this process's id, what it plays, and how many episodes of how many are done."""


@dataclass(frozen=True)
class References:
    """The `objectives` of FCFS and of the oracle in the episodes that begin on `days`.

    They are `fresh` if this very command played or checked them.
    """

    days: tuple[str, ...]
    objectives: tuple[tuple[float, ...], ...]
    fresh: bool

    @classmethod
    def of(cls, result: JobResult, *, fresh: bool = False) -> "References":
        """Those that a result holds."""
        objectives = tuple(tuple(result.column(name)) for name in REFERENCES.values())
        return cls(tuple(result.column("day")), objectives, fresh)


@dataclass(frozen=True)
class Order:
    """A job as it is sent to a worker."""

    blank: JobResult
    """The job with the hashes that the sender found, and no days yet."""
    days: int | None = None
    """Play only so many days, spread over the split."""
    folder: Path = field(default_factory=Path.cwd)
    """Where relative paths start."""
    references: References | None = None
    """FCFS's and the oracle's days, if another result has them."""

    def failed(self, error: str) -> JobResult:
        """The job's result, with `error` as one short line in place of its days."""
        text = " ".join(error.replace(str(self.folder), ".").split())
        return replace(self.blank, error=text[:MAX_ERROR])


def load(job: Job) -> Bench:
    """The bench of a job's id, split and options."""
    return Bench(job.env_id, job.split, **job.options)


def blank(job: Job, bench: Bench) -> JobResult:
    """A result that says what it depends on, and has no days yet."""
    return JobResult(
        job=job,
        task_hash=provenance.task_hash(bench),
        data_hash=_fingerprint(bench),
        policy_hash=provenance.policy_hash(job, bench),
        oracle_is_bound=bench.station.whole_amps,
        currency=bench.station.currency,
        used=provenance.used(job, bench),
        versions=provenance.versions(),
        processor=provenance.processor(),
    )


def policy_of(job: Job, bench: Bench) -> Any:
    """The job's policy, made for `bench`."""
    seeded = job.seed is not None and takes_seed(job.spec)
    return make_policy(job.spec, bench.env, **({"seed": job.seed} if seeded else {}))


def scored(result: JobResult, bench: Bench, policy: Any, known: References | None) -> JobResult:
    """A blank `result` with the days of `policy`. The `known` references serve if they hold."""
    references = _settled(bench, known)
    if result.job.spec in REFERENCES:  # played only once, for both of its roles
        days = _played(bench, result.job.spec).join(references)
    else:
        days = _run(bench, references, policy, str(result.job))
    kept = results.DECIMALS | {name: n for name, n in results.OPTIONAL.items() if name in days}
    last = results.STATION if bench.task.generated else ()
    rows = [
        [day["day"], *(rounded(day[name], n) for name, n in kept.items()), *map(day.get, last)]
        for day in days.to_dict("records")
    ]
    if broken := [row[0] for row in rows if None in row[: len(results.DECIMALS)]]:
        raise DataError(f"The policy's numbers on {broken[0]} are not finite.")
    if isinstance(policy, Configured):
        result = replace(result, settings=policy.settings_used() | {"tuned_for": policy.tuned_for})
    return replace(result, columns=("day", *kept, *last), rows=rows)


def prepare(order: Order) -> None:
    """Do the work that is not the policy's, and keep it for `play`, which reports any error."""
    with _working(order), contextlib.suppress(Exception):
        _settled(bench := _part(order), order.references)
        bench.sample(1).play(make_policy("fcfs", bench.env))  # loads the compiled simulator


def play(order: Order) -> JobResult:
    """The job's result, which holds the error if the policy raises one or tries to exit."""
    with _working(order):
        try:
            with _fresh(order.blank.job):
                return _play(order)
        except EVGymError as error:
            return order.failed(str(error))
        except (Exception, SystemExit) as error:
            return order.failed(f"{type(error).__name__}: {error}")


@contextlib.contextmanager
def _working(order: Order) -> Iterator[None]:
    folder = order.folder if order.folder.is_dir() else Path.cwd()
    with _ONE_AT_A_TIME, contextlib.chdir(folder), contextlib.redirect_stdout(sys.stderr):
        yield


def _play(order: Order) -> JobResult:
    job, bench = order.blank.job, _whole(order)
    result = blank(job, bench)
    if result.hashes != order.blank.hashes:
        raise DataError(
            "The worker has another task, data or policy than the command had: give both the "
            "same ev-gym and files, and run again."
        )
    bench = _part(order)
    policy = policy_of(job, bench)
    result = scored(result, bench, policy, order.references)
    traced = order.days is None and bench.scenario.episodes["days"].max() <= MAX_TRACE_DAYS
    trace = _trace(bench, policy) if traced and not result.generated else None
    return replace(result, trace=trace, curve=provenance.learning_curve(job, bench))


def _whole(order: Order) -> Bench:
    job, hashes = order.blank.job, (order.blank.task_hash, order.blank.data_hash)
    return _bench(json.dumps([job.env_id, job.split, job.options]), *hashes)


def _part(order: Order) -> Bench:
    return _whole(order) if order.days is None else _some_days(_whole(order), order.days)


@functools.lru_cache(maxsize=32)
def _bench(task: str, *hashes: str) -> Bench:
    """Loaded once a worker, so that FCFS and the oracle are also played once."""
    env_id, split, options = json.loads(task)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the sender shows them
        bench = Bench(env_id, split, **options)
        _ = bench.env
    return bench


@functools.lru_cache(maxsize=32)
def _fingerprint(bench: Bench) -> str:
    return bench.scenario.fingerprint()


_some_days = functools.lru_cache(maxsize=16)(Bench.sample)


def _trace(bench: Bench, policy: Any) -> dict[str, Any]:
    day, hours = usual_day(bench), bench.station.step_hours
    rollout = bench.trace(policy, day)
    return {
        "day": day,
        "step_hours": hours,
        "price_hours": bench.station.price_minutes / 60,
        "grid_kw": [rounded(kwh / hours, 1) for kwh in rollout.flows["grid_kwh"]],
        "price_eur_per_mwh": [rounded(1000 * price, 1) for price in rollout.price_eur],
    }


@contextlib.contextmanager
def _fresh(job: Job) -> Iterator[None]:
    """Keep a user's policy from depending on which jobs the worker had before.

    Its module is imported anew, so that two files of one name stay two policies, and the global
    generators start from the job's seed.
    """
    if not runs_code(job.spec):
        yield
        return
    module = own_module(job.spec) or ""
    module = Path(module).stem if module.endswith(".py") else module
    path, loaded = list(sys.path), module in sys.modules
    random.seed(job.seed or 0)
    np.random.seed(job.seed or 0)  # noqa: NPY002
    try:
        yield
    finally:
        sys.path[:] = path
        if not loaded:
            sys.modules.pop(module, None)


class _BenchWithReferences(Bench):
    def __init__(self, bench: Bench, references: pd.DataFrame) -> None:
        vars(self).update(vars(bench))
        self._given = references

    def references(self, *_: object, **__: object) -> pd.DataFrame:
        return self._given


def _run(bench: Bench, references: pd.DataFrame, policy: Any, label: str) -> pd.DataFrame:
    done = 0

    def progress(more: int) -> None:
        nonlocal done
        done += more
        for tell in LISTENERS:
            tell((os.getpid(), label, done, len(bench.scenario.tiling)))

    progress(0)
    return _BenchWithReferences(bench, references).run(policy, progress=progress)


@functools.lru_cache(maxsize=64)
def _settled(bench: Bench, known: References | None) -> pd.DataFrame:
    """`bench.references()`, taken from `known` if they are fresh or pass a spot check."""
    if known is not None and (known.fresh or _hold(bench, known)):
        return pd.DataFrame(
            dict(zip(REFERENCES.values(), known.objectives, strict=True)), dtype=float
        )
    return pd.DataFrame(
        {column: _played(bench, name)["objective_eur"] for name, column in REFERENCES.items()}
    )


def _hold(bench: Bench, known: References) -> bool:
    """No hash sees a change in the simulator, but some of its days do."""
    if known.days != _days(bench):
        return False
    part = bench.sample(-(-len(known.days) // SPOT_CHECK))
    episodes = [each.episode for each in _parts(bench)]
    stored = np.array(known.objectives).T[np.isin(episodes, part.scenario.tiling)]
    return agree(stored, part.references()[list(REFERENCES.values())])


def _days(bench: Bench) -> tuple[str, ...]:
    return tuple(str(part.day) for part in _parts(bench))


def _parts(bench: Bench) -> list[Part]:
    return [part for episode in bench.scenario.tiling for part in bench.parts(episode)]


@functools.lru_cache(maxsize=64)
def _played(bench: Bench, name: str) -> pd.DataFrame:
    return _run(bench, pd.DataFrame(), make_policy(name, bench.env), f"{name} on {bench.env_id}")
