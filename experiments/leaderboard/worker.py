"""What a worker does with a job. Nothing here writes a file."""

import contextlib
import functools
import json
import random
import sys
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ev_gym.errors import DataError, DataWarning, EVGymError
from ev_gym.experiments.leaderboard import provenance, references
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.leaderboard.references import References
from ev_gym.experiments.leaderboard.results import DECIMALS, OPTIONAL, Result, rounded
from ev_gym.experiments.plots.window import usual_day
from ev_gym.experiments.policies.loading import make_policy, own_module, runs_code, takes_seed
from ev_gym.experiments.scoring.evaluation import Bench

MAX_ERROR = 300
MAX_TRACE_DAYS = 7
_ONE_AT_A_TIME = threading.Lock()  # a job sets the process's folder and random state


@dataclass(frozen=True)
class Order:
    """A job as it is sent to a worker."""

    blank: Result
    """The job with the hashes that the sender found, and no days yet."""
    days: int | None = None
    """Play only so many days, spread over the split."""
    folder: Path = field(default_factory=Path.cwd)
    """Where relative paths start."""
    references: References | None = None
    """FCFS's and the oracle's days, if another result has them."""

    def failed(self, error: str) -> Result:
        """The job's result, with `error` as one short line in place of its days."""
        text = " ".join(error.replace(str(self.folder), ".").split())
        return replace(self.blank, error=text[:MAX_ERROR])


def load(job: Job) -> Bench:
    """The bench of a job's id, split and options."""
    return Bench(job.env_id, job.split, **job.options)


def blank(job: Job, bench: Bench) -> Result:
    """A result that says what it depends on, and has no days yet."""
    return Result(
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


def filled(result: Result, days: pd.DataFrame) -> Result:
    """A blank `result` with the `days` that `evaluate` returned."""
    kept = DECIMALS | {name: each for name, each in OPTIONAL.items() if name in days}
    rows = [
        [day["day"], *(rounded(day[name], decimals) for name, decimals in kept.items())]
        for day in days.to_dict("records")
    ]
    if broken := [row[0] for row in rows if None in row[: len(DECIMALS)]]:
        raise DataError(f"The policy's numbers on {broken[0]} are not finite.")
    return replace(result, columns=("day", *kept), rows=rows)


def prepare(order: Order) -> None:
    """Do the work that is not the policy's, and keep it for `play`, which reports any error."""
    with _working(order), contextlib.suppress(Exception):
        references.settled(bench := _part(order), order.references)
        _trace(bench, make_policy("fcfs", bench.env))  # loads the compiled simulator


def play(order: Order) -> Result:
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


def _play(order: Order) -> Result:
    job, bench = order.blank.job, _whole(order)
    result = blank(job, bench)
    if result.hashes != order.blank.hashes:
        raise DataError(
            "The worker has another task, data or policy than the command had: give both the "
            "same ev-gym and files, and run again."
        )
    bench = _part(order)
    policy = policy_of(job, bench)
    if job.spec in references.NAMES:
        days = references.run_reference(bench, job.spec, order.references)
    else:
        days = references.run(bench, policy, order.references)
    result = filled(result, days)
    traced = order.days is None and days["days"].max() <= MAX_TRACE_DAYS
    trace = _trace(bench, policy) if traced else None
    return replace(result, trace=trace, curve=provenance.learning_curve(job, bench))


def _whole(order: Order) -> Bench:
    job = order.blank.job
    return _bench(json.dumps([job.env_id, job.split, job.options]), *order.blank.hashes[:2])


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
