"""Records a policy as a dataset, with FCFS and the oracle as its reference scores."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ev_gym import __version__
from ev_gym._util.checks import check_choice, check_count, check_number
from ev_gym.baselines import Oracle
from ev_gym.errors import OptionError
from ev_gym.experiments.offline.store import DatasetFolder
from ev_gym.experiments.offline.views import AggregateRecorder, CarRecorder, Episode, PlainRecorder
from ev_gym.experiments.policies.loading import make_policy
from ev_gym.experiments.scoring.evaluation import Bench, summarize
from ev_gym.experiments.scoring.rollout import play, takes_batches
from ev_gym.registry import options_of
from ev_gym.splits import Split, periods
from ev_gym.task import named_periods

FORMAT, VERSION = "ev-gym-dataset", 1
VIEWS = ("plain", "aggregate", "cars")
REPORTING_SPLITS = ("test", "covid", "summer2021")
MAX_PASSES = 1000


@dataclass(frozen=True)
class WrittenDataset:
    """What `write_dataset` wrote.

    Attributes:
        dataset_id: The name that `minari.load_dataset` takes.
        path: Its folder.
        episodes: How many episodes it has. On the car view, each is one car's.
        steps: How many transitions it has.
        score: That of the recorded behaviour, through the view and with the noise.
        ref_min_score: FCFS's mean return in a station's episode on these days.
        ref_max_score: The oracle's.
    """

    dataset_id: str
    path: str
    episodes: int
    steps: int
    score: float
    ref_min_score: float
    ref_max_score: float


def write_dataset(
    dataset_id: str,
    policy: Any,
    env_id: str,
    split: Split | None = None,
    *,
    view: str = "plain",
    continuous: bool = False,
    noise: float = 0.0,
    passes: int = 1,
    seed: int = 0,
    overwrite: bool = False,
    allow_reporting_days: bool = False,
    progress: Callable[[float], object] = lambda share: None,
    **options: Any,
) -> WrittenDataset:
    """Play every day of a split, and store it for `minari.load_dataset`. Needs the `offline` extra.

    Args:
        dataset_id: Its name, such as `ev-gym/mpc-v0`, under `MINARI_DATASETS_PATH`.
        policy: As for `evaluate`, or a policy's text, such as "robust-mpc,budget=1".
        env_id: One of the environment ids.
        split: By default `train`, or every day of one's own `sessions`.
        view: "plain", "aggregate" or "cars". The policy's action is turned into the view's
            nearest, and the station is stepped with that.
        continuous: On the car view, whether an action is a number, and not one of five.
        noise: The standard deviation of Gaussian noise on the view's actions, which run from -1
            to 1. A discrete action is then rounded.
        passes: How often each day is played, each time with new noise.
        seed: Fixes the noise, and the prices that `price_model="sampled"` draws.
        overwrite: Whether to replace a dataset of this name.
        allow_reporting_days: Whether days of `test`, `covid` and `summer2021` may be recorded.
        progress: Is told what share of the work has been done.
        options: The options of `gym.make`.

    Returns:
        Where it lies, its size, the score of what it holds, and the reference scores.
    """
    check_choice("view", view, VIEWS)
    check_number("noise", noise, high=10)
    check_count("passes", passes, MAX_PASSES)
    if continuous and view != "cars":
        raise OptionError("Only the car view has two kinds of action: leave out continuous.")
    folder = DatasetFolder(dataset_id, overwrite=overwrite)
    bench = _bench(env_id, split, seed, options, allow_reporting_days)
    name = policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)
    policy = _admit(bench, make_policy(policy, bench.env) if isinstance(policy, str) else policy)
    if passes > 1 and not noise:
        warnings.warn(
            "Without noise, the passes of a deterministic policy are equal.", stacklevel=2
        )
    recorder = (
        CarRecorder(bench, noise, continuous=continuous)
        if view == "cars"
        else (AggregateRecorder if view == "aggregate" else PlainRecorder)(bench, noise)
    )
    references, tables = bench.references(), []

    def episodes() -> Iterator[Episode]:
        batched, tiling = takes_batches(policy), bench.scenario.tiling
        for done in range(passes):
            played: dict[int, list[dict[str, Any]]] = {}
            for batch in bench.batches() if batched else tiling[:, None]:
                arguments = (policy, bench.scenario, bench.task, batch, seed)
                rollouts = play(*arguments, batched=batched, detailed=True, alter=recorder.alter)
                yield from recorder.episodes(rollouts)
                played |= {each.episode: bench.rows(each) for each in rollouts}
                progress((done + len(played) / len(tiling)) / passes)
            rows = [row for each in tiling for row in played[each]]
            tables.append(pd.DataFrame(rows).join(references))

    with folder:
        size = folder.write(recorder, episodes())
        score = summarize(pd.concat(tables))["score"]
        count, totals = len(bench.scenario.tiling), references.sum()
        fcfs, oracle = (-float(totals[f"{n}_objective_eur"]) / count for n in ("fcfs", "oracle"))
        settings = {"view": view, "noise": noise, "passes": passes, "seed": seed}
        folder.publish(
            {
                "algorithm_name": name,
                "description": _description(name, bench, view, noise),
                "ref_min_score": fcfs,
                "ref_max_score": oracle,
                "num_episodes_average_score": count,
                "ev_gym": {
                    **{"format": FORMAT, "version": VERSION, "release": __version__},
                    **{"env_id": env_id, "split": bench.split, **settings},
                    "score": score if np.isfinite(score) else None,
                    "currency": bench.station.currency,
                    "inputs": list(recorder.names),
                },
            }
        )
    return WrittenDataset(dataset_id, str(folder.path), *size, score, fcfs, oracle)


def _bench(
    env_id: str, split: Split | None, seed: int, options: dict[str, Any], any_days: bool
) -> Bench:
    given = options_of(env_id) | options
    if options.get("resample"):
        raise OptionError(
            "A dataset holds fixed days: leave out resample. For more of them, use a -Synthetic "
            "id with a long split."
        )
    if split is None:
        has_train = given.get("sessions") is None or "train" in (given.get("splits") or ())
        split = given.get("split") or ("train" if has_train else None)
    if not isinstance(split, str | None):  # as text, so that it can be stored
        split = "{}:{}".format(*periods(split)[0])
    bench = Bench(env_id, split, seed=seed, **options)
    if not any_days and (reported := _reported(bench)):
        raise OptionError(
            f"{reported}, on which scores are reported, so nothing may be learned from it: use "
            "train or val, or pass --allow-reporting-days."
        )
    return bench


def _reported(bench: Bench) -> str | None:
    """Which of the bench's days is kept for reporting, if any is."""
    if bench.split in REPORTING_SPLITS:
        return f"The split is {bench.split}"
    scenario, task = bench.scenario, bench.task
    if task.generated:
        return None  # its splits are lists of stations, whose cars are not the benchmark's
    if task.splits is None and task.sessions is not None and task.prices is not None:
        return None  # neither the benchmark's records nor any split of the user's own
    named = named_periods(task.splits)
    firsts = scenario.days[scenario.tiling]
    lasts = firsts + (scenario.episodes["days"][scenario.tiling] - 1).astype("timedelta64[D]")
    for name in filter(named.__contains__, REPORTING_SPLITS):
        for first, last in np.array(named[name], "datetime64[D]"):
            if (inside := (firsts <= last) & (lasts >= first)).any():
                return f"{max(firsts[inside][0], first)} is a day of {name}"
    return None


def _admit(bench: Bench, policy: Any) -> Any:
    if bench.env.spec is not None and bench.env.spec.additional_wrappers:
        raise OptionError(
            f"{bench.env_id} has wrappers of its own: use an id without them and choose a view, "
            "or record this one with minari.DataCollector."
        )
    if isinstance(policy, Oracle) and (bench.station.whole_amps or bench.station.stated_plans):
        raise OptionError(
            "Under whole amps or stated plans the oracle is a bound, and no policy that this "
            "station can play: record another, such as forecast-mpc."
        )
    return bench.admit(policy)[0]


def _description(name: str, bench: Bench, view: str, noise: float) -> str:
    text = (
        f"{name} on {bench.env_id}, {bench.split or 'all days'}, on the {view} view with noise "
        f"{noise:g}. The reference scores are the mean returns of FCFS and of the oracle in a "
        "station's episode on these days."
    )
    if view == "cars":
        text += (
            " An episode here is one car's stay, with the car view's rewards, so normalize only "
            "the returns of a whole station."
        )
    return text
