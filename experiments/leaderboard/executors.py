"""Plays orders in other processes, so that a policy that dies or hangs stops nothing else."""

import itertools
import math
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass
from typing import Any

from ev_gym._util.checks import check_count, check_number
from ev_gym._util.messages import show_warnings_once
from ev_gym.errors import EVGymError, OptionError
from ev_gym.experiments.leaderboard.results import JobResult
from ev_gym.experiments.leaderboard.worker import LISTENERS, Order, play, prepare

MAX_JOBS = 1024
MAX_SECONDS = 1e7
CONNECT_SECONDS = 10
WORKER_SECONDS = 30.0
"""How long a cluster may be without a worker, unless the timeout is longer."""
DIED = "Its process died: the policy crashed, exited or ran out of memory."
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Executor:
    """`jobs` processes of joblib's on this machine, or the Dask cluster at an address.

    A policy fails if one run takes it more than `timeout` seconds. That leaves out the loading
    of the data, and the play of FCFS and the oracle.

    On this machine, `progress` is told what each process tells its `worker.LISTENERS`.
    """

    jobs: int = 1
    cluster: str | None = None
    timeout: float | None = None
    progress: Callable[[int, str, int, int], object] = lambda *_: None

    def __post_init__(self) -> None:
        check_count("--jobs", self.jobs, MAX_JOBS)
        if self.timeout is not None:
            check_number("--timeout", self.timeout, high=MAX_SECONDS, above=True)
        if self.cluster is not None and self.jobs != 1:
            raise OptionError("A cluster has its own number of workers: leave out --jobs.")

    def results(self, orders: Iterable[Order]) -> Generator[JobResult, None, None]:
        """Each order's result, as soon as it is there. An order is taken when a worker is free."""
        waiting = iter(orders)
        if (first := next(waiting, None)) is not None:
            where = _here if self.cluster is None else _on_cluster
            yield from where(itertools.chain([first], waiting), self)


@dataclass(frozen=True)
class _Busy:
    process: Any
    order: Order
    deadline: float = math.inf


def _here(orders: Iterator[Order], settings: Executor) -> Generator[JobResult, None, None]:
    """Each process has an executor to itself, since a death breaks all of an executor's work."""
    from joblib.externals import loky

    idle: list[Any] = []
    busy: dict[futures.Future[JobResult | None], _Busy] = {}
    first_step = play if settings.timeout is None else prepare
    news, pipe = multiprocessing.Pipe(duplex=False)
    try:
        while True:
            for order in itertools.islice(orders, settings.jobs - len(busy)):
                if not idle:
                    start = {"initializer": _start_worker, "initargs": (os.getpid(), pipe)}
                    idle.append(loky.ProcessPoolExecutor(1, env=_ONE_THREAD, **start))
                process = idle.pop()
                busy[process.submit(first_step, order)] = _Busy(process, order)
            if not busy:
                return
            seconds = min(each.deadline for each in busy.values()) - time.monotonic()
            futures.wait(busy, min(max(seconds, 0), 0.2), futures.FIRST_COMPLETED)
            while news.poll():
                settings.progress(*news.recv())
            for future, each in list(busy.items()):
                ended = future.done()
                if not ended and time.monotonic() < each.deadline:
                    continue
                del busy[future]
                if not ended or future.exception():
                    each.process.shutdown(kill_workers=True)
                    yield each.order.failed(DIED if ended else _too_slow(settings))
                elif (result := future.result()) is None:  # it is prepared, and its time starts
                    deadline = time.monotonic() + (settings.timeout or math.inf)
                    playing = each.process.submit(play, each.order)
                    busy[playing] = _Busy(each.process, each.order, deadline)
                else:
                    idle.append(each.process)
                    yield result
    finally:
        for process in (*idle, *(each.process for each in busy.values())):
            process.shutdown(kill_workers=True)
        news.close()
        pipe.close()


def _too_slow(settings: Executor) -> str:
    return f"It had not ended after {settings.timeout:g} seconds: mend it, or raise --timeout."


def _start_worker(parent: int, pipe: Any) -> None:
    """Leave standard output and Ctrl-C to the parent, and end with it even if it is killed."""
    show_warnings_once()
    LISTENERS.append(pipe.send)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _play_remotely(order: Order, timeout: float | None) -> JobResult:
    """Dask cannot stop a task, so one with a timeout is played in a child of the worker."""
    if timeout is None:
        return play(order)
    worker = multiprocessing.current_process()
    daemon, worker.daemon = worker.daemon, False  # a nanny's worker may otherwise have no child
    try:
        (result,) = _here(iter([order]), Executor(timeout=timeout))
    finally:
        worker.daemon = daemon
    return result


def _on_cluster(orders: Iterator[Order], settings: Executor) -> Generator[JobResult, None, None]:
    try:
        import distributed
    except ModuleNotFoundError:
        raise EVGymError("--cluster needs an extra: pip install 'ev-gym[cluster]'.") from None
    if not (address := (settings.cluster or "").strip()):
        raise OptionError("--cluster is empty: give the scheduler's address, as tcp://HOST:PORT.")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(
            f"No Dask scheduler answers at {address!r} ({error}): check the address."
        ) from None

    def attempt(waiting: Iterator[Order], killed: list[Order]) -> Generator[JobResult, None, None]:
        """Send one order for each worker: Dask blames a death on all that a worker was sent."""
        sent: dict[Any, Order] = {}
        while True:
            for order in itertools.islice(
                waiting, max(max(len(client.nthreads()), 1) - len(sent), 0)
            ):
                sent[client.submit(_play_remotely, order, settings.timeout, pure=False)] = order
            if not sent:
                return
            future = _next_done(client, list(sent), settings)
            order = sent.pop(future)
            try:
                yield future.result()
            except distributed.KilledWorker:
                killed.append(order)
            except Exception as error:  # `play` raises nothing, so this is the cluster's own
                raise EVGymError(
                    f"The cluster could not run {order.blank.job} ({error!r}): check that it is "
                    "up and that its workers have this ev-gym, and run again."
                ) from None
            future.release()  # or Dask would play it again if its worker died

    with client:
        suspects: list[Order] = []
        yield from attempt(orders, suspects)
        for order in suspects:  # one may only have shared a worker with the culprit
            guilty = [order] if len(suspects) == 1 else []
            if not guilty:
                yield from attempt(iter([order]), guilty)
            if guilty:
                yield order.failed(DIED)


def _next_done(client: Any, sent: list[Any], settings: Executor) -> Any:
    """Wait for one of `sent`. They stay queued meanwhile, so an adaptive cluster starts workers."""
    patience = max(WORKER_SECONDS, settings.timeout or 0)
    cause, last_seen = f"The Dask cluster at {settings.cluster} has no worker", time.monotonic()
    warned = False
    while not (done := [each for each in sent if each.done()]):
        try:
            has_workers = bool(client.nthreads())
        except (OSError, RuntimeError) as error:
            raise EVGymError(f"The Dask scheduler is gone ({error}): start it again.") from None
        if has_workers:
            last_seen = time.monotonic()
        elif not warned:
            warnings.warn(f"{cause}. Waiting up to {patience:g} seconds for one.", stacklevel=1)
            warned = True
        elif time.monotonic() - last_seen > patience:
            raise EVGymError(
                f"{cause}: start one with `dask worker {settings.cluster} --nthreads 1`, or wait "
                "longer with --timeout."
            )
        time.sleep(0.1)
    return done[0]
