"""Refuses a policy whose score would not be that of what was trained or built."""

import warnings
from dataclasses import fields
from typing import Any

from ev_gym.agents.replay import fit, stages
from ev_gym.agents.replay.adapter import Adapted
from ev_gym.baselines import Oracle, Policy
from ev_gym.errors import OptionError
from ev_gym.experiments.scoring.wrapped import WrappedStation
from ev_gym.station import Station

_HARMLESS = (
    *("site", "currency", "max_stay_hours", "has_known_prices", "has_own_traffic"),
    "has_battery_credit",
    *("unmet_eur_per_kwh", "battery_wear_eur_per_kwh", "v2g_wear_eur_per_kwh"),
)
"""These change neither how an observation is read nor what an action does."""


def at_station(policy: Any, station: Station) -> Any:
    """The policy as it acts at `station`. One that would misread the observation is refused."""
    own = getattr(policy, "station", None)
    if not isinstance(own, Station) or vars(own) == vars(station) or isinstance(policy, Oracle):
        return policy
    if isinstance(policy, Adapted):
        return policy.at(station)
    for name in (each.name for each in fields(Station) if each.name not in _HARMLESS):
        if getattr(own, name) != getattr(station, name):
            raise OptionError(
                f"The policy was made for a station with {name}={getattr(own, name)}, and this "
                f"one has {getattr(station, name)}: make it from an environment with the "
                "same id and options."
            )
    return policy._at(station) if isinstance(policy, Policy) else policy


def acts_behind(policy: Any, wrapped: WrappedStation, *, asked: bool) -> bool:
    """Whether a policy is played behind the wrappers.

    A `Policy` reads the station's own observations, and one from `as_policy` applies its wrappers
    itself. Where it cannot act behind an id's wrappers, it acts on the bare station.

    Args:
        policy: The policy.
        wrapped: The station with its wrappers.
        asked: Whether some of them were named in `wrappers=`, so that none may be left out.
    """
    twice = policy.replays & wrapped.names if isinstance(policy, Adapted) else frozenset()
    if not isinstance(policy, Policy) or (wrapped.keeps_spaces and not twice):
        return True
    if asked and twice:
        raise OptionError(
            f"The policy applies {_names(twice)} itself: leave that out of wrappers=, or pass the "
            "model in place of as_policy's result."
        )
    if asked:
        raise OptionError(
            f"{type(policy).__name__} needs the station's own observations and actions, which "
            "these wrappers change: score it without them."
        )
    if left_out := wrapped.names - twice:
        warnings.warn(
            f"This policy acts on the station itself, so it is scored without the id's "
            f"{_names(left_out)}. A model or a function is scored behind every wrapper.",
            stacklevel=5,
        )
    return False


def check_model(
    model: Any, spaces: stages.Spaces, station: Station, applied: frozenset[str]
) -> None:
    """Refuse a bare model that was trained behind other wrappers than those that are `applied`."""
    remedy = "score ev_gym.agents.as_policy(model, env) with the environment of its training"
    if cause := fit.misfit(model, spaces, station):
        raise OptionError(
            f"The policy {cause}: use the id that it was trained on, and if it was trained "
            f"behind wrappers, {remedy}."
        )
    if "NormalizeObservation" not in applied:
        fit.check_not_normalized(model, remedy)
    if (env := getattr(model, "get_env", lambda: None)()) is None:
        return
    for layer in stages.layers(env)[:-1]:
        name = type(layer).__name__
        if stages.name_of(layer) in applied:
            continue
        if stages.normalizes(layer) or hasattr(type(layer), "interface"):
            raise OptionError(f"The model was trained behind {name}: {remedy}.")
        if stages.transforms(layer):
            warnings.warn(
                f"The model was trained behind {name}, and is scored without it. To replay it, "
                f"{remedy}.",
                stacklevel=5,
            )


def _names(names: frozenset[str]) -> str:
    return " and ".join(sorted(names))
