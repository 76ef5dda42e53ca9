"""A station's constants as the kernel reads them."""

import numpy as np

from ev_gym import observation
from ev_gym._engine import records as r
from ev_gym._util.arrays import Array
from ev_gym.network import Network
from ev_gym.scenario.episodes import Scenario
from ev_gym.station import MIN_AMPS, TAPER_FLOOR, Station
from ev_gym.task import Task


def flow_names(station: Station) -> tuple[str, ...]:
    """The rows of a step's result: the reward, then the keys of `info`."""
    two_way = station.features & {"battery", "v2g", "export"}
    names = r.FLOWS if two_way else r.FLOWS[: r.EXPORT]
    return (
        names + ("demand_eur",) * (station.demand_eur_per_kw > 0) + ("load_kwh",) * station.has_load
    )


def make_config(scenario: Scenario, task: Task, autoreset: int) -> Array:
    station: Station = scenario.station
    hours, features, rows = station.step_hours, station.features, flow_names(station)
    values = {
        "slots": station.slots,
        "step_minutes": station.step_minutes,
        "drawn_episodes": scenario.drawn,
        "autoreset": autoreset,
        "sampled_prices": task.price_model == "sampled",
        "whole_amps": station.whole_amps,
        "min_amps": MIN_AMPS,
        "max_amps": station.charger_amps,
        "stated_plans": station.stated_plans,
        "car_limits": station.has_car_limits,
        "rests": not features & {"battery", "export", "load"},
        "grid_limit": station.has_grid_limit,
        "habits": station.has_habits,
        "slot_parts": observation.layout(station)["time_of_day"].start // station.slots,
        "signals": (scenario.signals if scenario.columns is None else scenario.columns).shape[1],
        "two_way_rows": "export_kwh" in rows,
        "demand_row": "demand_eur" in rows and rows.index("demand_eur"),
        "load_row": "load_kwh" in rows and rows.index("load_kwh"),
        "prices_per_hour": station.prices_per_hour,
        "steps_per_hour": station.steps_per_hour,
        "step_seconds": 60 * station.step_minutes,
        "grid_kwh": station.grid_kw * hours,
        "charger_kwh": station.charger_kw * hours,
        "efficiency": station.efficiency,
        "loss": 1 / station.efficiency,
        "unmet_eur": station.unmet_eur_per_kwh,
        "price_budget": task.price_budget,
        "taper_kwh": station.taper_kwh,
        "taper_floor": TAPER_FLOOR,
        "battery_kwh": station.battery_kwh,
        "battery_step_kwh": station.battery_kw * hours,
        "battery_efficiency": station.battery_efficiency,
        "battery_wear_eur": station.battery_wear_eur_per_kwh,
        "battery_credit": station.has_battery_credit,
        "v2g_depth_kwh": station.v2g_depth_kwh,
        "v2g_wear_eur": station.v2g_wear_eur_per_kwh,
        "export_kwh": station.most_export_kw * hours,
        "export_eur": station.export_eur_per_kwh or 0,
        "per_kwh": 1 / observation.KWH_SCALE,
        "per_step": hours / observation.HOURS_SCALE,
        "per_eur": 1 / observation.EUR_PER_KWH_SCALE,
        "per_peak_kwh": 1 / (hours * observation.KW_SCALE),
        "per_demand_eur": 1 / observation.EUR_PER_KW_SCALE,
        "per_step_to_end": hours / observation.WEEK_HOURS,
        "per_circuit": 1 / observation.CIRCUIT_SCALE,
        "per_session": 1 / observation.HABIT_SESSIONS,
        "safe_kwh": np.finfo(float).max,
    }
    config = np.zeros(1, r.CONFIG)
    for name, value in values.items():
        config[name] = value
    if station.network is not None:
        _wire(config[0], station.network, hours)
    return config


def _wire(config: np.void, network: Network, step_hours: float) -> None:
    count, kwh_per_amp = len(network.nodes), network.volts / 1000 * step_hours
    config["nodes"], config["between_lines"] = count, network.between_lines
    config["parent"][: count + 1] = network.parents
    for side in ("line", "primary"):
        amps = np.array([getattr(node, f"{side}_amps") or np.inf for node in network.nodes])
        config[f"per_{side}_kwh"][1 : count + 1] = 1 / (amps * kwh_per_amp)
    config["safe_kwh"] = step_hours / abs(network.limits.per_kw).max(initial=1e-30)
