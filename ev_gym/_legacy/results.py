"""What keeps the results, boards and descriptions of earlier releases readable and current."""

from collections.abc import Mapping
from typing import Any

from ev_gym.registry import IDS

VERSIONS = (1,)
"""The earlier formats. A description of version 1 is also one of version 2."""

ALWAYS_HASHED = (
    *("grid_kw", "charger_kw", "efficiency", "pv_area_m2", "pv_efficiency", "unmet_eur_per_kwh"),
    *("step_minutes", "max_stay_hours", "slots", "whole_amps", "taper_kwh", "stated_plans"),
    *("battery_kwh", "battery_kw", "battery_efficiency", "battery_wear_eur_per_kwh", "site"),
    *("v2g_depth_kwh", "v2g_wear_eur_per_kwh", "export_eur_per_kwh", "days", "price_model"),
    *("price_budget", "clock", "timezone", "prices_timezone", "irradiance_timezone"),
    *("synthetic", "demand_scale"),
)
"""The fields of version 0.1.0. A name that is added here outdates every stored result."""

ALSO_HASHED = {"forecast-mpc": "robust-mpc"}
"""A policy whose stored hashes cover another's tuned settings too, though it does not use them."""

_STORED_BUDGETS = {
    ("milp-mpc", "EVStation-Caltech-v0", "9ba317eb516b048d"): 2,
    ("milp-mpc", "EVStation-Caltech-Congested-v0", "be8f582cbe995018"): 12,
    ("milp-mpc", "EVStation-Caltech-Realistic-v0", "662bc8c5fd644d58"): 8,
    ("milp-mpc", "EVStation-Caltech-Storage-v0", "9ba317eb516b048d"): 2,
    ("milp-mpc", "EVStation-Caltech-V2G-v0", "9ba317eb516b048d"): 2,
    ("milp-mpc", "EVStation-JPL-v0", "6d540c3ee1f19dde"): 3,
    ("milp-mpc", "EVStation-JPL-Congested-v0", "8cd8aaea5af0b635"): 24,
    ("milp-mpc", "EVStation-JPL-Realistic-v0", "9bd20356f3e54d6a"): 8,
    ("milp-mpc", "EVStation-JPL-Storage-v0", "6d540c3ee1f19dde"): 3,
    ("milp-mpc", "EVStation-JPL-V2G-v0", "6d540c3ee1f19dde"): 2,
}
"""Version 0.1.0 hashed `milp-mpc` with robust MPC's budget in place of its own settings. That
budget stands for the settings of that version, given here by their digest, and for no others."""


def hashed_settings(policy: str, env_id: str, digest: str) -> list[Any] | None:
    """What a policy's hash covers in place of the tuned settings that have `digest`, if any."""
    budget = _STORED_BUDGETS.get((policy, env_id, digest))
    return None if budget is None else [{"budget": budget, "interval": 1}]


def upgraded(stored: Mapping[str, Any], version: int) -> Mapping[str, Any]:
    """A stored result, or a board's table, with the keys that its `version` lacked.

    Version 1 did not say what a policy used, and its currency is given only where it is sure.
    """
    if version != 1:
        return stored
    options = IDS.get(stored["env_id"], {"prices": None}) | stored["options"]
    currency = None if {"prices", "currency"} & options.keys() else "EUR"
    return {**stored, "currency": currency, "used": None}
