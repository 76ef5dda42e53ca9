"""A policy's steps, cars and actions as tidy tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Array, Floats
from ev_gym.experiments.scoring.evaluation import Bench, served
from ev_gym.experiments.scoring.rollout import Rollout
from ev_gym.experiments.scoring.wrapped import Wrap
from ev_gym.scenario.bills import spans
from ev_gym.scenario.episodes import Scenario
from ev_gym.splits import Split

_AT_PEAK = 0.999
"""Steps that draw this share of the episode's peak count as its peak."""


@dataclass(frozen=True, eq=False)
class Trace:
    """What `trace` returns. Times are in the station's zone, and money is in its currency.

    Every table has `day`, the episode's first day, as in the rows of `evaluate`. Among generated
    stations, of which several have the same first day, `station` stands before it.

    Attributes:
        steps: A row a step: `step`, its start `time`, the `price_eur_per_kwh` that was paid, the
            number of `cars`, their net `cars_kwh` at the plugs, `battery_action` if there is a
            battery, the `reward`, and each entry of the environment's `info`.
        cars: A row a car: its number `car` in order of arrival, `slot`, `arrival`, `departure`,
            `need_kwh`, `cut_kwh`, `delivered_kwh`, `unmet_kwh`, `served` (it got at least 90%),
            and `cost_eur`. Under a demand charge, `demand_eur` is that part of its cost.
        actions: A row for each car in each step of its stay: `step`, `time`, `car`, `slot`, the
            station's `action` for it, and the `energy_kwh` that it took at the plug.
    """

    steps: pd.DataFrame
    cars: pd.DataFrame
    actions: pd.DataFrame


def trace(
    policy: Any,
    env_id: str,
    split: Split | None = None,
    *,
    seed: int = 0,
    batched: bool | None = None,
    wrappers: Sequence[Wrap] = (),
    **options: Any,
) -> Trace:
    """Play every day of a split once, as `evaluate` does, and return all that happened.

    **A car's cost.** Each step's purchase from the grid is shared among all that draw power in
    that step, in proportion to their kWh, so all gain alike from the sun. A demand charge is
    shared in the same way over the steps of the episode's peak. A car that gives energy pays for
    its own wear. The cars' costs then add up to the station's, less the part of a building or a
    battery, and any sales. The penalty for unmet energy is not in it.

    Args:
        policy: As for `evaluate`.
        env_id: One of the environment ids.
        split: By default `test`, or every day of one's own `sessions`.
        seed: As for `evaluate`.
        batched: As for `evaluate`.
        wrappers: As for `evaluate`. The tables show what reached the station.
        options: The options of `gym.make`.

    Returns:
        The tables `steps`, `cars` and `actions`. `Trace` lists their columns.

    >>> result = trace(lambda obs: np.ones(64), "EVStation-Caltech-v0", "2019-07-01:2019-07-01")
    >>> bool(np.isclose(result.cars["cost_eur"].sum(), result.steps["cost_eur"].sum()))
    True
    """
    bench = Bench(env_id, split, seed=seed, wrappers=wrappers, **options)
    rollouts = bench.play(policy, batched, detailed=True)
    parts = zip(*(_tables(bench.scenario, each) for each in rollouts), strict=True)
    tables = [pd.concat(part, ignore_index=True) for part in parts]
    for table in tables:
        table.attrs["currency"] = bench.station.currency
    return Trace(*tables)


def _tables(scenario: Scenario, rollout: Rollout) -> tuple[pd.DataFrame, ...]:
    station, details = scenario.station, rollout.details
    assert details is not None
    day, records = str(scenario.days[rollout.episode]), scenario.cars_of(rollout.episode)
    midnight = pd.Timestamp(day).tz_localize(scenario.zone, True, "shift_forward")

    def times(seconds: Array) -> pd.DatetimeIndex:
        return midnight + pd.to_timedelta(np.rint(seconds * 1e6).astype(np.int64), "us")

    count = np.arange(len(details.seated))
    starts = times(count * 60.0 * station.step_minutes)
    price = rollout.price_eur[count // station.steps_per_price]
    steps = {
        **{"day": day, "step": count, "time": starts, "price_eur_per_kwh": price},
        **{"cars": (details.seated >= 0).sum(1), "cars_kwh": details.energy_kwh.sum(1)},
        **({"battery_action": details.actions[:, -1]} if station.has_battery else {}),
        **rollout.flows,
    }

    step, slot = np.nonzero(details.seated >= 0)
    car, kwh = details.seated[step, slot], details.energy_kwh[step, slot]
    actions = {"day": day, "step": step, "time": starts[step], "car": car, "slot": slot}
    actions |= {"action": details.actions[step, slot], "energy_kwh": kwh}

    def by_car(values: Floats) -> Floats:
        return np.bincount(car, values, len(records)).astype(np.float64)

    taken, given = np.maximum(kwh, 0), np.maximum(-kwh, 0)
    bills = spans(scenario.bills_of(rollout.episode), len(count))
    energy_rate, demand_rate = _rates(rollout, details.energy_kwh.clip(0).sum(1), price, bills)
    demand_eur = by_car(taken * demand_rate[step])
    energy_eur = by_car(taken * energy_rate[step] + given * station.v2g_wear_eur_per_kwh)
    slots = np.full(len(records), -1)
    slots[car] = slot
    cars = {
        **{"day": day, "car": np.arange(len(records)), "slot": slots},
        **{"arrival": times(records["arrival_s"]), "departure": times(records["departure_s"])},
        **{"need_kwh": records["need_kwh"], "cut_kwh": records["cut_kwh"]},
        "delivered_kwh": by_car(taken * station.efficiency - given / station.efficiency),
        "unmet_kwh": rollout.unmet_kwh,
        "served": served(records["need_kwh"], rollout.unmet_kwh),
        "cost_eur": energy_eur + demand_eur,
        **({"demand_eur": demand_eur} if "demand_eur" in rollout.flows else {}),
    }
    chosen = scenario.choosing(rollout.episode)
    return tuple(pd.DataFrame(chosen | table) for table in (steps, cars, actions))


def _rates(
    rollout: Rollout, cars_kwh: Floats, price: Floats, bills: list[slice]
) -> tuple[Floats, Floats]:
    """What a kWh that is drawn in each step pays for energy, and for the demand charge."""
    flows = rollout.flows
    grid = flows["grid_kwh"]
    drawn = cars_kwh + np.maximum(flows.get("battery_kwh", 0.0), 0) + flows.get("load_kwh", 0.0)
    per_kwh = 1 / np.where(drawn > 0, drawn, np.inf)
    demand_eur = np.zeros(len(grid))
    for bill in bills if "demand_eur" in flows else ():
        at_peak = grid[bill] >= _AT_PEAK * grid[bill].max()
        demand_eur[bill] = flows["demand_eur"][bill].sum() * at_peak / at_peak.sum()
    return grid * price * per_kwh, demand_eur * per_kwh
