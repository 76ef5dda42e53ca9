"""How the weights and checkpoints of release 0.1.0 are read.

A `record` here is an `ev_gym.agents.storage.Record`, which this layer cannot import.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ev_gym._util.arrays import Array
from ev_gym.registry import IDS
from ev_gym.station import Station

RENAMED_SETTINGS = {"coaching": "auxiliary_weight"}

_SB3_DEFAULTS = {"stations": 1, "rollout_steps": 2048, "batch_size": 64, "epochs": 10}
_UNSTATED_SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": _SB3_DEFAULTS | {"resample": False},
    **{agent: {"resample": False} for agent in ("ppo-aggregate", "sac-aggregate")},
    **{agent: {"overbook": 1.0} for agent in ("deepset", "deepset-ppo")},
}
_OPTION_OF = {
    "taper": "taper_kwh",
    "battery": "battery_kwh",
    "v2g": "v2g_depth_kwh",
    "demand_charge": "demand_eur_per_kw",
    **{name: name for name in ("whole_amps", "stated_plans", "network", "load")},
    **{name: name for name in ("grid_limit", "history")},
}
_CAR_ROWS = 52
"""Without history, the first matrix of `ppo-car` has at most this many rows."""
_AGGREGATE_INPUTS = 22
"""A battery added one to these, and a demand charge three."""


def unstated_settings(record: Any) -> dict[str, Any]:
    """The values that a run had for the settings that came after it began."""
    values = _UNSTATED_SETTINGS.get(record.agent, {})
    return {name: value for name, value in values.items() if name not in record.settings}


def trained_with(
    record: Any, options: Mapping[str, Any] | None, arrays: Mapping[str, Array], station: Station
) -> frozenset[str]:
    """The features of the station that weights were trained on, which old records do not list.

    They follow from the training's `options`. A site file's id does not hold those, so without them
    the arrays tell. What neither tells is taken to be as at `station`, where the weights now act.
    """
    if record.features is not None:
        return frozenset(record.features)
    has = {}
    if options is not None:
        has = {feature: bool(options.get(name)) for feature, name in _OPTION_OF.items()}
        has["export"] = options.get("export_eur_per_kwh") is not None
        has["price_minutes"] = options.get("price_minutes", 60) != 60
    elif record.agent.startswith("deepset"):
        has = {"battery": "battery_bids" in arrays, "demand_charge": "usual_kw" in arrays}
    elif record.agent == "ppo-car":
        has = {"demand_charge": "ceiling" in arrays, "history": len(arrays["first"]) > _CAR_ROWS}
    elif record.agent.endswith("-aggregate"):
        more = arrays["weight0"].shape[-1] - _AGGREGATE_INPUTS
        has = {"battery": more in (1, 4), "demand_charge": more >= 3}
    return frozenset(name for name in station.features | has.keys() if has.get(name, True))


def aggregate_station(record: Any, station: Station) -> Station:
    """The station as the aggregate interface must see it for these weights.

    In 0.1.0 that interface corrected known prices as if they were a forecast, and weights that were
    trained under known prices learned on those inputs. A site file's prices are known if it has a
    tariff. Its id does not tell, so all weights of such ids keep the inputs that they had.
    """
    options = IDS.get(record.env_id, {"price_model": "auto"}) | record.env_options
    if record.versions.get("ev-gym") == "0.1.0" and options.get("price_model") in ("known", "auto"):
        return replace(station, has_known_prices=False)
    return station


def corrections(record: Any, station: Station) -> list[str]:
    """What 0.1.0 got wrong for these weights here. Their hash covers it, to outdate that."""
    aggregate = record.agent.endswith("-aggregate")
    wrong = {
        "known prices": aggregate and aggregate_station(record, station).has_known_prices,
        "floor under a load": (aggregate or record.agent == "ppo-car") and station.has_load,
    }
    return [name for name, applies in wrong.items() if applies]
