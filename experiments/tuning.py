"""Chooses the policies' settings for each id on `train` and `val`, and writes `tuned.json`.

Run it as `python -m ev_gym.experiments.tuning [ID ...] [--policy NAME]`. With `--history` it
chooses the settings that all stations with history share. `tune_site` serves `ev-gym tune`.
"""

import argparse
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ev_gym._legacy.settings import FROZEN
from ev_gym._util.arrays import Ints
from ev_gym.baselines import FCFS, Policy, tuned
from ev_gym.errors import DataWarning, OptionError
from ev_gym.experiments.policies.catalog import BUILT_IN
from ev_gym.experiments.policies.grids import HISTORY_TUNINGS, TUNINGS, Tuning
from ev_gym.experiments.policies.loading import make_policy
from ev_gym.experiments.scoring.evaluation import Bench, score
from ev_gym.experiments.scoring.rollout import play
from ev_gym.registry import ANY, RECORDED_IDS, is_site_file, options_of
from ev_gym.splits import SPLITS

Settings = dict[str, float]

SPLIT = f"{SPLITS['train'][0][0]}:{SPLITS['val'][-1][1]}"
"""`val` begins on the day after `train` ends."""

LEAST_GAIN_PERCENT = 0.003
"""A move must save this share of FCFS's objective, which is about 0.01 points of score."""
_LEAST_GAIN_POINTS = 0.05
_SHARES_OF_SIZE = (0, 0.6, 0.8, 1, 1.2, 1.5, 2, 3)
"""At a site, these stand in for the candidates in kW, which suit only the garages."""


def climb(
    score: Callable[..., float],
    candidates: Mapping[str, Sequence[float]],
    start: Settings,
    least_gain: float = LEAST_GAIN_PERCENT,
) -> Settings:
    """Move one setting at a time, to a neighbouring candidate, for as long as the score rises."""
    best, moved = dict(start), True
    while moved:
        moved = False
        for name, values in candidates.items():
            while True:
                at = int(np.argmin([abs(value - best[name]) for value in values]))
                near = [best | {name: v} for v in values[max(at - 1, 0) : at + 2]]
                winner = max(near, key=lambda settings: score(**settings))
                if score(**winner) <= score(**best) + least_gain:
                    break
                best, moved = winner, True
    return best


def sample(bench: Bench, days: int | None) -> Ints:
    """Episodes that hold about `days` days, spread evenly from the quietest to the busiest.

    Even steps through the calendar could meet the same day of the week every time.
    """
    episodes = bench.episodes_by_cars()
    if days is None:
        return episodes
    length = bench.scenario.episodes["days"][episodes].max()
    count = min(math.ceil(days / length), len(episodes))
    chosen: Ints = episodes[(2 * np.arange(count) + 1) * len(episodes) // (2 * count)]
    return chosen


def tune(policy: str, tuning: Tuning, bench: Bench) -> tuple[Settings, dict[str, object]]:
    """The best settings that are found, and a record of the days and of the saving over FCFS."""
    station, episodes = bench.station, sample(bench, tuning.days)

    def objective_eur(player: Policy) -> float:
        played = play(player, bench.scenario, bench.task, episodes, bench.seed, batched=True)
        return -float(sum(each.flows["reward"].sum() for each in played))

    fcfs_eur = objective_eur(FCFS(station))

    @functools.cache
    def saving_percent(**settings: float) -> float:
        saved_eur = fcfs_eur - objective_eur(make_policy(policy, bench.env, **settings))
        saving = 100 * saved_eur / (abs(fcfs_eur) or 1)
        print(bench.env_id, policy, settings, f"saves {saving:.3f}%", flush=True)
        return saving

    start = tuning.start(station)
    candidates = {name: values for name, values in tuning.grid.items() if name in start}
    if station.has_battery or station.has_v2g:  # slow to score, so start from the plain id's best
        plain = replace(station, battery_kwh=0, v2g_depth_kwh=0)
        start |= tuned.tuned(policy, plain)
    best = climb(saving_percent, candidates, start)
    days = int(bench.scenario.episodes["days"][episodes].sum())
    saving = round(saving_percent(**best), 2)
    return best, {"split": bench.split, "days": days, "saving_percent": saving}


def tune_site(policy: str, site: str) -> str:
    """The text of a rule or an MPC with the settings that do best on a site's `train` and `val`.

    The search starts from what the policy would run with there, and plays months side by side.
    """
    entries = {name: each.tuned for name, each in BUILT_IN.items() if each.tuned in TUNINGS}
    if policy not in entries:
        raise OptionError(f"{policy!r} has no settings to tune: use one of {', '.join(entries)}.")
    named = options_of(site).get("splits", {})
    if "train" not in named:
        raise OptionError(f"{site} has no days to tune on: name train under a site's [splits].")
    days: list[str] = []
    for first, last in (each.split(":") for each in sorted(named["train"] + named.get("val", []))):
        joins = days and np.datetime64(days[-1][-10:]) + 1 == np.datetime64(first)
        days.append(f"{days.pop()[:10] if joins else first}:{last}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With days='month'", DataWarning)
        bench = Bench(site, "tuning", splits={"tuning": days}, days="month")
    station, entry = bench.station, str(entries[policy])
    tuning = (HISTORY_TUNINGS.get(entry) if station.history else None) or TUNINGS[entry]
    now = make_policy(policy, bench.env).settings_used()
    names = tuning.start(replace(station, battery_kwh=0, v2g_depth_kwh=0)) | tuned.tuned(
        entry, station
    )
    fixed = getattr(BUILT_IN[policy].factory, "_fixed", ())
    start = {n: now[n] for n in tuning.grid if n in names and n in now and n not in fixed}
    size_kw = _size_kw(bench)
    sizes = [float(f"{size_kw * share:.3g}") for share in _SHARES_OF_SIZE]
    grid = {name: sizes if name.endswith("_kw") else tuning.grid[name] for name in start}
    best = tune(policy, Tuning(grid, lambda _: dict(start), tuning.days), bench)[0]
    return ",".join([policy, *(f"{name}={value:g}" for name, value in best.items())])


def _size_kw(bench: Bench) -> float:
    """A site's size: what its building takes at most, and the power for a busy day's cars."""
    cars, hours = bench.scenario.cars, bench.scenario.hours
    daily_kwh = np.bincount((cars["arrival_s"] // 86_400).astype(int), cars["need_kwh"], 1)
    return float(daily_kwh.max() / 12 + hours["load_kwh"].max() / bench.station.step_hours)


def tune_for_all(
    policy: str, tuning: Tuning, benches: Sequence[Bench]
) -> tuple[Settings, dict[str, object]]:
    """The settings with the best mean score on stations with history, and a record of that.

    Generated stations have half of the weight, as in the transfer suite.
    """
    chosen = [np.sort(sample(b, None if b.task.generated else tuning.days)) for b in benches]
    weights = [len(benches) - 1 if bench.task.generated else 1 for bench in benches]

    def score_on(bench: Bench, episodes: Ints, settings: Settings) -> float:
        player = make_policy(policy, bench.env, **settings)
        played = play(player, bench.scenario, bench.task, episodes, bench.seed, batched=True)
        known = bench.references().set_axis(bench.scenario.tiling).loc[episodes].to_numpy().T
        totals = np.vstack([[-each.flows["reward"].sum() for each in played], known])
        return float(np.mean(score(*(totals if bench.task.generated else totals.sum(1)))))

    @functools.cache
    def mean_score(**settings: float) -> float:
        scores = [score_on(*each, settings) for each in zip(benches, chosen, strict=True)]
        print(policy, settings, "scores", np.round(scores, 2), flush=True)
        return float(np.average(scores, weights=weights))

    start = tuning.start(benches[0].station)
    candidates = {name: values for name, values in tuning.grid.items() if name in start}
    best = climb(mean_score, candidates, start, _LEAST_GAIN_POINTS)
    splits = {bench.env_id: bench.split for bench in benches}
    return best, {"splits": splits, "score": round(mean_score(**best), 2)}


def _tune_with_history(policies: Sequence[str]) -> None:
    def garages(kind: str) -> list[Bench]:
        return [Bench(each, SPLIT, history=True) for each in RECORDED_IDS if kind in each]

    entries = {
        ANY: [Bench(ANY, "val"), *garages("Garage")],
        tuned.STATED_PLANS: garages("Realistic"),
    }
    for policy, (entry, benches) in itertools.product(policies, entries.items()):
        if (tuning := HISTORY_TUNINGS.get(policy)) and tuning.start(benches[0].station):
            settings, search = tune_for_all(policy, tuning, benches)
            tuned.store(policy, entry, settings, search)
            print(entry, policy, "now has", settings, flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    """Tune the policies on the ids that `arguments` name, and store each result as it comes."""
    real = RECORDED_IDS
    parser = argparse.ArgumentParser(
        "python -m ev_gym.experiments.tuning",
        description=f"Choose settings on train and val, and write them to {tuned.FILE}.",
    )
    parser.add_argument("ids", nargs="*", metavar="ID", help="By default every id with real days.")
    parser.add_argument(
        "--policy", action="append", choices=TUNINGS, help="By default all. It may be repeated."
    )
    parser.add_argument("--history", action="store_true", help="For stations with history.")
    asked = parser.parse_args(arguments)
    if asked.history:
        return _tune_with_history(asked.policy or list(HISTORY_TUNINGS))
    if unknown := [each for each in asked.ids if each not in real]:
        remedy = "run ev-gym tune" if is_site_file(unknown[0]) else f"use one of {', '.join(real)}"
        parser.error(f"{unknown[0]} has no settings of its own: {remedy}.")
    for env_id in asked.ids or real:
        bench = Bench(env_id, SPLIT)
        for policy in asked.policy or TUNINGS:
            if (policy, env_id) in FROZEN:
                print(env_id, policy, "keeps its released settings.")
            elif not TUNINGS[policy].start(bench.station):
                print(env_id, policy, "takes the settings of the closest id.")
            else:
                settings, search = tune(policy, TUNINGS[policy], bench)
                tuned.store(policy, env_id, settings, search)
                print(env_id, policy, "now has", settings, flush=True)


if __name__ == "__main__":
    main()
