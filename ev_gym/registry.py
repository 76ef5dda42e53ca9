"""The environment ids, and the options that define each."""

import math
import os
import re
from typing import Any

import gymnasium as gym

from ev_gym.errors import OptionError
from ev_gym.site_file import read_site
from ev_gym.sites import SITES, Site
from ev_gym.station import Station
from ev_gym.task import ANY_OPTIONS, CARBON

ANY = "EVStation-Any-v0"


def _variants(name: str, site: Site) -> dict[str, dict[str, Any]]:
    real = {"charger_kw": 6.656}  # 208 V × 32 A
    tariff = {"prices": "sce-tou-ev-4", "price_model": "known", "demand_eur_per_kw": 15.51}
    congested = {**real, "grid_kw": site.congested_kw}
    return {
        "": {},
        "-Synthetic": {"synthetic": True},
        "-Congested": congested,
        "-Realistic": {**congested, "whole_amps": True, "taper_kwh": 3.0, "stated_plans": True},
        "-Storage": {"battery_kwh": 100.0},
        "-V2G": {"v2g_depth_kwh": 10.0},
        "-Garage": {**real, "network": name, **tariff, "days": 7},
        "-Carbon": {**real, "prices": CARBON},
    }


IDS: dict[str, dict[str, Any]] = {
    f"EVStation-{site.title}{suffix}-v0": {"site": name, "charger_kw": site.charger_kw, **extra}
    for name, site in SITES.items()
    for suffix, extra in _variants(name, site).items()
} | {ANY: ANY_OPTIONS}
RECORDED_IDS = tuple(each for each in IDS if not {"synthetic", "generated"} & IDS[each].keys())
"""Those whose sessions are a garage's real ones."""


def register() -> None:
    for env_id, options in IDS.items():
        if env_id not in gym.registry:
            _register(env_id, options)


def _register(env_id: str, options: dict[str, Any]) -> None:
    gym.register(
        env_id,
        entry_point="ev_gym.env:EVStationEnv",
        vector_entry_point="ev_gym.vector:EVStationVectorEnv",
        kwargs=dict(options),
        # The environment checks every action and the order of calls itself.
        order_enforce=False,
        disable_env_checker=True,
    )


def register_site(path: str | os.PathLike[str]) -> str:
    """Register the station that a site file describes. `docs/site.md` gives the format.

    Args:
        path: The TOML file.

    Returns:
        An id for `gym.make`, such as `EVSite-depot-3fa2c19e-v0`. It holds the site's name and a
        hash of its settings and data, so it is the same wherever the files lie.
    """
    site = read_site(path)
    name = "-".join(re.findall(r"[A-Za-z0-9]+", site.name))[:40].strip("-") or "site"
    env_id = f"EVSite-{name}-{site.digest}-v0"
    gym.registry.pop(env_id, None)  # the same content may have moved
    _register(env_id, site.options)
    return env_id


def is_site_file(env: object) -> bool:
    """Whether an environment is named by the path of a site file, and not by an id."""
    return isinstance(env, os.PathLike) or (isinstance(env, str) and env.lower().endswith(".toml"))


def resolve_id(env: str | os.PathLike[str]) -> str:
    """An id as it is, or for a site file the id that it is then registered under."""
    if not isinstance(env, str | os.PathLike):
        raise OptionError(f"Name the environment by its id, such as {next(iter(IDS))!r}.")
    return env if isinstance(env, str) and not is_site_file(env) else register_site(env)


def options_of(env_id: str | os.PathLike[str]) -> dict[str, Any]:
    """The options behind one of our ids, a site file, or a user's id for our environment."""
    spec = gym.registry.get(resolve_id(env_id).removeprefix("ev_gym:"))
    if spec is None or spec.entry_point != "ev_gym.env:EVStationEnv":
        raise OptionError(
            f"Unknown environment {env_id!r}: use one of {', '.join(IDS)}, or a site's .toml file."
        )
    return dict(spec.kwargs)


def closest_id(station: Station) -> str:
    """The id whose settings and weights suit a station: by site, cost, features, then cap."""
    own, usual = vars(station), vars(Station())
    features = ("whole_amps", "stated_plans", "battery_kwh", "v2g_depth_kwh")

    def distance(env_id: str) -> tuple[float, ...]:
        other = usual | IDS[env_id]
        return (
            own["site"] != other["site"],
            bool(own["demand_eur_per_kw"]) != bool(other["demand_eur_per_kw"]),
            own["has_carbon_price"] != (other.get("prices") == CARBON),
            sum(bool(own[name]) != bool(other[name]) for name in features),
            abs(math.log((own["grid_kw"] + 1) / (other["grid_kw"] + 1))),
        )

    return min(RECORDED_IDS, key=distance)
