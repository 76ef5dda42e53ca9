"""Names what a score on a user's own data has taken from the benchmark."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ev_gym.baselines.forecasting import arrivals
from ev_gym.baselines.settings import Configured, settings_text
from ev_gym.experiments.policies.catalog import BUILT_IN
from ev_gym.experiments.policies.loading import loaded_weights, parts
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.registry import IDS, is_site_file, options_of
from ev_gym.scenario.diagnostics.case import borrows_sun, has_own_data
from ev_gym.site_file import guessed_keys
from ev_gym.sites import SITES


def note(
    rows: list[dict[str, Any]],
    policies: Mapping[str, object],
    bench: Bench,
    env: str,
    given: Collection[str],
) -> list[str]:
    """Give each row the key `borrowed`, and return the same as lines of text.

    On the benchmark's own data this does nothing.

    Args:
        rows: The results, each with the text of its `policy`.
        policies: The policies, by their text.
        bench: What was scored.
        env: Its id or site file, as the user named it.
        given: The names of the options that the user set.
    """
    if not has_own_data(bench.task):
        return []
    shared = _by_station(bench, env, given)
    lines = [f"  {name}: {text}" for name, text in shared.items()]
    for row in rows:
        own = _by_policy(bench, row["policy"], policies[row["policy"]])
        row["borrowed"] = shared | own
        lines += [f"  {name} of {row['policy']}: {text}" for name, text in own.items()]
    return ["\nBorrowed or assumed, and not from your data:", *lines] if lines else []


def _by_station(bench: Bench, env: str, given: Collection[str]) -> dict[str, str]:
    station, task = bench.station, bench.task
    own = {*given, *(() if env.removeprefix("ev_gym:") in IDS else options_of(env))}
    title, money = SITES[station.site].title, station.currency
    prices = task.prices if isinstance(task.prices, str) else "Dutch day-ahead prices in EUR"
    assert bench.env.spec is not None
    panels = borrows_sun(task, bench.env.spec.kwargs) and station.pv_kw
    defaults = {
        "sessions": ("sessions", f"{title}'s"),
        "chargers": ("charger_kw", f"{title}'s, of {station.charger_kw:g} kW"),
        "full current": ("charger_amps", station.whole_amps and f"{station.charger_amps} A"),
        "cap": ("grid_kw", f"{station.grid_kw:g} kW"),
        "prices": ("prices", prices),
        "sun": ("irradiance", panels and "San Diego's typical year"),
        "panels": (
            "pv_area_m2",
            (panels or task.irradiance is not None) and f"{station.pv_kw:g} kW of panels",
        ),
        "efficiency": ("efficiency", f"{station.efficiency:g}"),
        "longest stay": ("max_stay_hours", f"{station.max_stay_hours or 0:g} hours"),
        "penalty": ("unmet_eur_per_kwh", f"{station.unmet_eur_per_kwh:g} {money} for a kWh unmet"),
        "network": ("network", station.network and f"{title}'s wiring"),
        "demand charge": (
            "demand_eur_per_kw",
            station.demand_eur_per_kw and f"{station.demand_eur_per_kw:g} {money} per kW",
        ),
        "battery": ("battery_kwh", station.has_battery and f"{station.battery_kwh:g} kWh"),
    }
    found = {
        name: f"{text} ({option})"
        for name, (option, text) in defaults.items()
        if text and option not in own
    }
    if is_site_file(env) and (guesses := [key for key in guessed_keys(env) if key not in given]):
        found["guesses"] = f"{', '.join(guesses)} (still marked in the site file)"
        if "charger_kw" in guesses and not station.has_car_limits:
            found["cars' power"] = (
                f"all can draw {station.charger_kw:g} kW. If most are slower, FCFS's peak and "
                "every saving are overstated (max_kw, charging_hours or port_kw)"
            )
    bills = np.concatenate([bench.scenario.bills_of(each) for each in bench.scenario.tiling])
    if short := np.count_nonzero(bills["demand_eur_per_kw"] < station.demand_eur_per_kw):
        found["pro-rated"] = (
            f"{short:,} of {len(bills):,} bills cover only part of a month, and pay their days' "
            "share of the demand charge"
        )
    return found


def _by_policy(bench: Bench, policy: str, made: object) -> dict[str, str]:
    """What the policy with this text was tuned, fitted or trained on."""
    station, found = bench.station, {}
    head = parts(policy)[0]
    if weights := loaded_weights(policy, bench.env):
        head = weights.agent
        if weights.trained_on != bench.env_id.removeprefix("ev_gym:") or weights.seeds:
            found["weights"] = f"trained on {weights.trained_on}"
    if (record := BUILT_IN.get(head)) is None:
        return found
    if isinstance(made, Configured) and (taken := made.tuned_settings()):
        found["settings"] = f"{settings_text(taken)}, as for {made.tuned_for}"
    for path in record.files(station):
        if path == arrivals.FILE:
            found["usual arrivals"] = f"{SITES[station.site].title}'s"
        else:
            found["forecast correction"] = "fitted to the benchmark's prices and sun"
    return found
