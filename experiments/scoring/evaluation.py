"""The one scoring path: a policy's days on a split, beside FCFS's and the oracle's."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd

from ev_gym._util.arrays import Bools, Floats, Ints
from ev_gym._util.checks import check_count
from ev_gym.agents.replay.stages import spaces_of
from ev_gym.baselines import FCFS, Oracle, Policy
from ev_gym.baselines.optimization.problem import worst_case_extra_eur
from ev_gym.baselines.settings import Configured
from ev_gym.data.benchmark import CARBON_EUR_PER_KG
from ev_gym.env import EVStationEnv
from ev_gym.errors import OptionError
from ev_gym.experiments.scoring import policy_checks
from ev_gym.experiments.scoring.rollout import Rollout, play, simulated_for, takes_batches
from ev_gym.experiments.scoring.wrapped import Wrap, WrappedStation
from ev_gym.registry import options_of, resolve_id
from ev_gym.scenario.bills import bills_of_run, spans
from ev_gym.scenario.episodes import Scenario
from ev_gym.scenario.generated.listing import STATIONS
from ev_gym.scenario.preparation import prepare
from ev_gym.splits import Split, periods
from ev_gym.station import Station
from ev_gym.task import Task, scored_days, scored_split

BATCH_STEPS = 50_000
"""A batch holds episodes of at most this many steps in all."""
BATCH_STATIONS = 100
"""Or this many generated stations, since a step for all of them costs little more than for one."""
SERVED_SHARE = 0.9
"""A driver who gets this share of the need counts as served."""
_ON_A_BILL = (
    *("day", "days", "grid_kwh", "peak_grid_kw", "energy_eur", "demand_eur", "export_eur"),
    *("wear_eur", "cost_eur", "needed_kwh", "unmet_kwh"),
)


class Part(NamedTuple):
    """The steps of an episode that make a row of a table, and the split's days among them."""

    episode: int
    day: np.datetime64
    days: int
    steps: slice


def evaluate(
    policy: Any,
    env_id: str,
    split: Split | None = None,
    *,
    seed: int = 0,
    batched: bool | None = None,
    wrappers: Sequence[Wrap] = (),
    **options: Any,
) -> pd.DataFrame:
    """Play every day of a split once, and return a row a day. `summarize` gives the score.

    Args:
        policy: Anything with SB3's `predict`, or a function from observation to action.
        env_id: One of the environment ids, or a site file.
        split: By default `test`, or every day of one's own `sessions` if they name no `test`.
        seed: Fixes the prices that `price_model="sampled"` draws.
        batched: Whether the policy takes many days' observations at once. By default this is
            its `batched` attribute. It is true of SB3's models, and false of all else.
        wrappers: Wrapper classes, or functions that wrap an environment, innermost first. The
            policy acts behind the id's `additional_wrappers` and then these, a day at a time.
            The columns stay those of the station itself, and FCFS and the oracle act on it bare.
        options: The options of `gym.make`.

    Returns:
        A table with a row an episode, which is a day unless the option `days` is set. A run under
        a demand charge, such as a site's, has a row for each bill. The columns:

        - `day`, `days`: The row's first day, and how many of the split's days it holds.
        - `sessions`, `needed_kwh`: How many cars came, and what they needed.
        - `cut_kwh`: What was taken off those needs, since no charger could deliver it in time.
        - `served_sessions`: How many of the cars got at least 90% of their need.
        - `delivered_kwh`, `unmet_kwh`: What their batteries got, and what they left without.
        - `grid_kwh`, `solar_kwh`: What the station bought, and the sun that it used itself.
        - `cost_eur`: The grid bill, with any wear, sales and credit for the battery's last charge.
        - `objective_eur`: The cost plus the penalty for unmet energy.
        - `fcfs_objective_eur`, `oracle_objective_eur`: The same, for FCFS and for the oracle.
        - `worst_case_cost_eur`: The cost at the worst prices that `price_budget` allows.
        - `peak_grid_kw`: The highest draw from the grid in any step.
        - `ms_per_decision`: Wall time for one station, or NaN for a day played in a batch.
        - `fallbacks`: How often the policy's solver found no plan, so that it had to round.
        - With a battery, V2G or export, also the sums of `export_kwh`, `returned_kwh`,
          `battery_kwh`, `wear_eur` and `credit_eur` in the environment's `info`.
        - With a demand charge, `demand_eur` is that part of the cost and `energy_eur` the rest.
        - With a carbon price, `co2_kg` is the grid energy times its marginal emissions.
        - With a building, `load_kwh` is what it used.
        - Among generated stations, `station` is its number in the list, and `kind` its kind.
          Several stations may have the same `day`.
        - Behind wrappers, `wrapped_return` is the sum of the rewards that came out of them.

        Money is in the currency that the table's `attrs["currency"]` names. For a built-in rule or
        MPC, `attrs["settings"]` has what it ran with, and `attrs["tuned_for"]` whose defaults.
        For a site, `attrs["bills"]` has each month's bill by its parts.

    >>> fcfs = FCFS(gym.make("EVStation-Caltech-v0"))
    >>> evaluate(fcfs, "EVStation-Caltech-v0", "2019-07-01:2019-07-02")["day"].tolist()
    ['2019-07-01', '2019-07-02']
    """
    bench = Bench(env_id, split, seed=seed, wrappers=wrappers, **options)
    return bench.run(policy, batched=batched)


def served(need_kwh: Floats, unmet_kwh: Floats) -> Bools:
    """Whether each car got `SERVED_SHARE` of its need, but for the rounding of float32 actions."""
    return unmet_kwh <= (1 - SERVED_SHARE) * need_kwh + 1e-6


def score(objective_eur: Any, fcfs_eur: Any, oracle_eur: Any) -> Any:
    """0 for FCFS and 100 for the oracle, on summed objectives. NaN where the two are level."""
    gap = np.asarray(fcfs_eur - oracle_eur, float)
    return 100 * (fcfs_eur - objective_eur) / np.where(gap > 1e-6, gap, np.nan)


def worth_scoring(scenario: Scenario, task: Task) -> list[bool]:
    """In each episode, whether the oracle delivers 99% of the energy and saves 10% over FCFS."""
    env, found = EVStationEnv.from_scenario(scenario, task), []
    played = (
        play(p, scenario, task, scenario.tiling, 0, batched=True) for p in (FCFS(env), Oracle(env))
    )
    for fcfs, best in zip(*played, strict=True):
        saves = 0 < -best.flows["reward"].sum() <= -0.9 * fcfs.flows["reward"].sum()
        need_kwh = scenario.cars_of(best.episode)["need_kwh"].sum()
        found.append(bool(saves and best.unmet_kwh.sum() <= 0.01 * need_kwh > 0))
    return found


def summarize(days: pd.DataFrame) -> dict[str, float]:
    """The totals and the score of the rows that `evaluate` returned.

    Args:
        days: Those rows, or some of them.

    Returns:
        A dict with these keys:

        - `days`, `sessions`, `needed_kwh`, `delivered_kwh`, `unmet_kwh`, `cost_eur`,
          `objective_eur`, `worst_case_cost_eur`, `fallbacks`, `fcfs_objective_eur`,
          `oracle_objective_eur`: The sums of these columns.
        - `score`: 0 for FCFS and 100 for the oracle, or NaN where the two are level.
        - `saving_percent`: How far the objective lies under FCFS's.
        - `gap_percent`: How far the oracle's objective lies under FCFS's.
        - `excess_percent`: How far the objective lies above the oracle's.
        - `unmet_percent`: The share of the needed energy that was not delivered.
        - `solar_percent`: The sun's share of the energy that the station used.
        - `peak_grid_kw`: The highest of any row.
        - `ms_per_decision`: The mean of the rows that were timed.

        Where the rows have the columns, it also has the sums `cut_kwh`, `energy_eur`,
        `demand_eur`, `co2_kg` and `wrapped_return`, and `served_percent`, the share of the drivers
        who got at least 90% of their need.

        Among generated stations each counts equally, so `score` and every percentage is the mean
        of the stations' own. `score_p10` is the 10th percentile of their scores, and
        `score_workplace` and the like are the means of each kind. `stations` is how many have a
        score: in episodes of a few days, FCFS may be level with the oracle at some.

    >>> fcfs = FCFS(gym.make("EVStation-Caltech-v0"))
    >>> total = summarize(evaluate(fcfs, "EVStation-Caltech-v0", "2019-07-01:2019-07-02"))
    >>> total["days"], round(total["score"])
    (2, 0)
    """
    total, generated = days.sum(numeric_only=True), {"station", "kind"} <= {*days.columns}
    each: Any = days if generated else total
    objective, fcfs, oracle = (each[f"{name}objective_eur"] for name in ("", "fcfs_", "oracle_"))

    def percent(part: Any, whole: Any) -> float:
        part, whole = np.atleast_1d(part, abs(whole))
        return float(np.mean(100 * part[whole != 0] / whole[whole != 0])) if whole.any() else np.nan

    summed = ("needed_kwh", "delivered_kwh", "unmet_kwh", "cost_eur", "objective_eur")
    known = days.columns[days.notna().all()]  # a sum over only some of the days would mislead
    optional = ("cut_kwh", "energy_eur", "demand_eur", "co2_kg", "wrapped_return")
    extra = {name: float(total[name]) for name in optional if name in known}
    if "served_sessions" in known:
        extra["served_percent"] = percent(each["served_sessions"], each["sessions"])
    scores = score(objective, fcfs, oracle)
    if generated:
        extra |= {"stations": int(scores.count()), "score_p10": float(scores.quantile(0.1))}
        extra |= scores.groupby(days["kind"], sort=False).mean().add_prefix("score_").to_dict()
    return {
        "days": int(total["days"]),
        "sessions": int(total["sessions"]),
        **{name: float(total[name]) for name in summed},
        "score": float(scores.mean()),
        "saving_percent": percent(fcfs - objective, fcfs),
        "gap_percent": percent(fcfs - oracle, fcfs),
        "excess_percent": percent(objective - oracle, oracle),
        "unmet_percent": percent(each["unmet_kwh"], each["needed_kwh"]),
        "worst_case_cost_eur": float(total["worst_case_cost_eur"]),
        "peak_grid_kw": float(days["peak_grid_kw"].max()),
        "solar_percent": percent(each["solar_kwh"], each["solar_kwh"] + each["grid_kwh"]),
        "ms_per_decision": float(days["ms_per_decision"].mean()),
        "fallbacks": int(total["fallbacks"]),
        "fcfs_objective_eur": float(total["fcfs_objective_eur"]),
        "oracle_objective_eur": float(total["oracle_objective_eur"]),
        **extra,
    }


class Bench:
    """One id and split, loaded once, on which any number of policies can be scored.

    `env_id`, `split`, `seed`, `wrappers` and `options` are as for `evaluate`.

    Attributes:
        station: The station's constants.
        task: The other options.
        scenario: The split's episodes.
    """

    def __init__(
        self,
        env_id: str,
        split: Split | None = None,
        *,
        seed: int = 0,
        wrappers: Sequence[Wrap] = (),
        **options: Any,
    ) -> None:
        check_count("seed", seed, 2**63, low=0)
        if not isinstance(wrappers, list | tuple) or not all(map(callable, wrappers)):
            raise OptionError(
                "wrappers is a list of wrapper classes, or of functions that wrap an environment: "
                "write wrappers=[DeadlineGuard, lambda env: ...]."
            )
        self._wrappers = tuple(wrappers)
        env_id = resolve_id(env_id)
        options = options_of(env_id) | options
        options["days"] = scored_days(options)
        for name in ("render_mode", "resample"):  # a score is always that of the real days
            options.pop(name, None)
        if split is None:
            split = scored_split(options)
        if options.get("generated") and split == "train":
            options["stations"] = options.get("stations") or STATIONS["train"]
        self.env_id, self.split, self.seed = env_id, split, seed
        self._options = options | {"split": split}
        self.scenario, self.task = prepare(self._options)
        if self.task.endless:  # score the fixed days that come before the endless ones
            self.task = replace(self.task, split=periods("train")[0])
        self.station: Station = self.scenario.station
        self._references: pd.DataFrame | None = None
        self._oracle: list[Rollout] | None = None

    @cached_property
    def env(self) -> gym.Env[Any, Any]:
        """An environment of this task, to make policies from."""
        env = EVStationEnv.from_scenario(self.scenario, self.task)
        env.spec = replace(gym.spec(self.env_id.removeprefix("ev_gym:")), kwargs=self._options)
        return env

    def episodes_by_cars(self) -> Ints:
        """The split's episodes, from the one with the fewest cars to the one with the most."""
        tiling = self.scenario.tiling
        return tiling[np.argsort(self.scenario.episodes["cars"][tiling], kind="stable")]

    def sample(self, count: int) -> "Bench":
        """A bench with at most `count` of these episodes, spread evenly over the split.

        Generated stations are spread over their kinds, which take turns in the list.
        """
        tiling, kinds, part = self.scenario.tiling, self.scenario.kinds, copy.copy(self)
        count = min(count, len(tiling))
        middles = (2 * np.arange(count) + 1) * len(tiling) // (2 * count)
        if kinds is not None:
            middles = np.sort(np.argsort(kinds[tiling], kind="stable")[middles])
        part.scenario, part._references = replace(self.scenario, tiling=tiling[middles]), None
        part._oracle = None
        return part

    def references(self, progress: Callable[[int], object] | None = None) -> pd.DataFrame:
        """FCFS's and the oracle's objective in each row. They are played once."""
        if self._references is None:
            fcfs = self._play_bare(FCFS(self.station))
            oracle = self._play_oracle(progress)
            self._references = pd.DataFrame(
                {
                    f"{name}_objective_eur": [
                        -each.flows["reward"][part.steps].sum()
                        for each in rollouts
                        for part in self.parts(each.episode)
                    ]
                    for name, rollouts in (("fcfs", fcfs), ("oracle", oracle))
                }
            )
        return self._references

    def run(
        self,
        policy: Any,
        *,
        batched: bool | None = None,
        progress: Callable[[int], object] | None = None,
    ) -> pd.DataFrame:
        """Play `policy`, and return the table that `evaluate` describes.

        `batched` is as for `evaluate`. `progress` is told how many more episodes have been played.
        """
        policy = policy_checks.at_station(policy, self.station)
        rollouts = self.play(policy, batched, progress)
        days = pd.DataFrame([row for rollout in rollouts for row in self.rows(rollout)])
        days = days.join(self.references())
        days.attrs["currency"] = self.station.currency
        if self.task.splits is not None and self.task.days == "all":
            days.attrs["bills"] = [bill for rollout in rollouts for bill in self._bills(rollout)]
        if isinstance(policy, Configured):
            days.attrs |= {"settings": policy.settings_used(), "tuned_for": policy.tuned_for}
        return days

    def trace(self, policy: Any, day: object) -> Rollout:
        """The episode that begins on a day, or a generated station by its number, in detail."""
        part = copy.copy(self)
        part.scenario = replace(self.scenario, tiling=np.array([self.scenario.find(day)]))
        return part.play(policy, detailed=True)[0]

    def play(
        self,
        policy: Any,
        batched: bool | None = None,
        progress: Callable[[int], object] | None = None,
        *,
        detailed: bool = False,
    ) -> list[Rollout]:
        """Check `policy`, and play each episode once. The arguments are as for `run`."""
        policy, wrapped = self.admit(policy)
        if wrapped is None:
            usual = batched is None and not detailed
            if usual and type(policy) is Oracle and policy.solver is None:
                return self._play_oracle(progress)
            return self._play_bare(policy, batched, progress, timed=not detailed, detailed=detailed)
        batched = takes_batches(policy) if batched is None else batched
        rollouts, episodes = [], self.scenario.tiling.tolist()
        for each in wrapped.play(policy, episodes, self.seed, batched=batched, detailed=detailed):
            rollouts.append(each)
            if progress:
                progress(1)
        return rollouts

    def admit(self, policy: Any) -> tuple[Any, WrappedStation | None]:
        """The policy as it acts here, and the wrapped station if it acts behind wrappers.

        Raises:
            OptionError: If its score would not be that of what was trained or built.
        """
        policy, spec = policy_checks.at_station(policy, self.station), self.env.spec
        wrapped = None
        if spec is not None and (spec.additional_wrappers or self._wrappers):
            scenario = simulated_for(policy, self.scenario)
            wrapped = WrappedStation(scenario, self.task, spec, self._wrappers)
            if not policy_checks.acts_behind(policy, wrapped, asked=bool(self._wrappers)):
                wrapped = None
        if not isinstance(policy, Policy):
            env, applied = (wrapped.env, wrapped.names) if wrapped else (self.env, frozenset())
            policy_checks.check_model(policy, spaces_of(env), self.station, applied)
        return policy, wrapped

    def _play_oracle(self, progress: Callable[[int], object] | None) -> list[Rollout]:
        """The oracle is slow, so one run serves as the reference and as its own row."""
        if self._oracle is None:
            self._oracle = self._play_bare(Oracle(self.env), progress=progress, timed=True)
        elif progress:
            progress(len(self._oracle))
        return self._oracle

    def _play_bare(
        self,
        policy: Any,
        batched: bool | None = None,
        progress: Callable[[int], object] | None = None,
        *,
        timed: bool = False,
        detailed: bool = False,
    ) -> list[Rollout]:
        if batched is None:  # with export the oracle is slow, and should show its progress
            slow = isinstance(policy, Oracle) and self.station.export_eur_per_kwh is not None
            batched = takes_batches(policy) and not slow
        played = {}
        for episodes in self.batches(timed=timed) if batched else self.scenario.tiling[:, None]:
            arguments = (policy, self.scenario, self.task, episodes, self.seed)
            for each in play(*arguments, batched=batched, detailed=detailed, progress=progress):
                played[each.episode] = each
        return [played[episode] for episode in self.scenario.tiling.tolist()]

    def batches(self, *, timed: bool = False) -> list[Ints]:
        """Each episode once, in groups that are played side by side.

        Time per decision is that of one station, so if `timed`, a quiet, a usual and a busy
        episode go alone. Of generated stations, whose episodes are long, only the usual one does.
        """
        tiling, table = self.scenario.tiling, self.scenario.episodes
        sixths, least = ([3], BATCH_STATIONS) if self.task.generated else ([1, 3, 5], 1)
        by_cars = self.episodes_by_cars()
        alone = np.unique(by_cars[np.array(sixths) * len(tiling) // 6]) if timed else tiling[:0]
        rest = np.setdiff1d(tiling, alone)
        size = max(BATCH_STEPS // int(table["steps"].max()), least)
        return [*(rest[at : at + size] for at in range(0, len(rest), size)), *alone[:, None]]

    def parts(self, episode: int) -> list[Part]:
        """An episode whole or, if it has several bills, bill by bill.

        The hours after its last day stay with the last bill, being too few to count as a sample.
        """
        record = self.scenario.episodes[episode]
        if len(self.scenario.bills_of(episode)) == 1:
            whole = slice(0, int(record["steps"]))
            return [Part(episode, self.scenario.days[episode], int(record["days"]), whole)]
        *earlier, last = (part for part in self._months(episode) if part.days)
        return [*earlier, last._replace(steps=slice(last.steps.start, int(record["steps"])))]

    def _months(self, episode: int) -> list[Part]:
        scenario = self.scenario
        first, record = scenario.days[episode], scenario.episodes[episode]
        bills, days = bills_of_run(
            self.station, scenario.zone, first, record, self.task.billing_day
        )
        counts = np.diff(
            np.append((days - first).astype(int), record["days"]).clip(0, record["days"])
        )
        months = zip(days, counts.tolist(), spans(bills, int(record["steps"])), strict=True)
        return [Part(episode, *month) for month in months]

    def _bills(self, rollout: Rollout) -> list[dict[str, Any]]:
        """Each month of a run. Its energy, demand, export and wear add up to its cost."""
        bills = []
        for part in self._months(rollout.episode):
            row = {"demand_eur": 0.0, "wear_eur": 0.0} | self._row(rollout, part)
            row["export_eur"] = 0 - row.get("export_kwh", 0) * (
                self.station.export_eur_per_kwh or 0
            )
            others = row["demand_eur"] + row["wear_eur"] + row["export_eur"]
            row["energy_eur"] = row["cost_eur"] - others
            share = 100 * row["unmet_kwh"] / (row["needed_kwh"] or np.inf)
            bills.append({name: row[name] for name in _ON_A_BILL} | {"unmet_percent": share})
        return bills

    def rows(self, rollout: Rollout) -> list[dict[str, Any]]:
        """An episode's rows of the table, without the references."""
        return [self._row(rollout, part) for part in self.parts(rollout.episode)]

    def _row(self, rollout: Rollout, part: Part) -> dict[str, Any]:
        """A car counts in the part in which it leaves, as what it then lacks does."""
        scenario, station, span = self.scenario, self.station, part.steps
        flows = {name: values[span] for name, values in rollout.flows.items()}
        cars, step_s = scenario.cars_of(part.episode), 60 * station.step_minutes
        last_step = np.maximum(np.ceil(cars["departure_s"] / step_s) - 1, 0)
        leaves = (span.start <= last_step) & (last_step < span.stop)
        cars, unmet_kwh = cars[leaves], rollout.unmet_kwh[leaves]
        priced = slice(
            span.start // station.steps_per_price, -(-span.stop // station.steps_per_price)
        )
        hours, price_eur = scenario.hours_of(part.episode)[priced], rollout.price_eur[priced]
        total = {name: float(values.sum()) for name, values in flows.items()}
        total["solar_kwh"] -= float(
            np.minimum(flows["solar_kwh"], flows.get("export_kwh", 0)).sum()
        )

        # The worst case: the market's prices, plus the budget's worst in every 24 hours
        steps = np.arange(len(flows["grid_kwh"]))
        bought = np.bincount(steps // station.steps_per_price, flows["grid_kwh"]).astype(float)
        worst = total["cost_eur"] + float((hours["price_eur"] - price_eur) @ bought)
        per_day, budget = (station.prices_per_hour * each for each in (24, self.task.price_budget))
        for at in range(0, len(hours), int(per_day)):
            block = slice(at, at + int(per_day))
            worst += worst_case_extra_eur(bought[block], hours["bound_eur"][block], budget)
        if "demand_eur" in total:
            total["energy_eur"] = total["cost_eur"] - total["demand_eur"]
        if station.has_carbon_price:
            total["co2_kg"] = float(price_eur @ bought) / CARBON_EUR_PER_KG
        if rollout.wrapped_return is not None:  # the episode's, under its first row
            total["wrapped_return"] = rollout.wrapped_return * (span.start == 0)
        kinds, at = scenario.kinds, rollout.episode
        return {
            **({} if kinds is None else {"station": at, "kind": kinds[at]}),
            "day": str(part.day),
            "days": part.days,
            "sessions": len(cars),
            "needed_kwh": float(cars["need_kwh"].sum()),
            "cut_kwh": float(cars["cut_kwh"].sum()),
            "served_sessions": int(served(cars["need_kwh"], unmet_kwh).sum()),
            "objective_eur": -total.pop("reward"),
            **total,
            "worst_case_cost_eur": worst,
            "peak_grid_kw": float(flows["grid_kwh"].max()) / station.step_hours,
            "ms_per_decision": 1000 * rollout.seconds_per_decision,
            "fallbacks": rollout.fallbacks * (span.start == 0),
        }
