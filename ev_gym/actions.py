"""From power to actions and back, and the control library's public face. Views may be batched."""

import numpy as np

from ev_gym._util.arrays import Floats, Floats32
from ev_gym.control.allocation import (
    allocate,
    allocate_within_limits,
    laxity_hours,
    most_kw,
    supply_kw,
)
from ev_gym.control.amps import accepted_amps, amps_for, raise_currents, round_down_kw
from ev_gym.observation import View

__all__ = [
    "accepted_amps",
    "allocate",
    "allocate_within_limits",
    "laxity_hours",
    "most_kw",
    "raise_currents",
    "supply_kw",
    "to_action",
    "to_kw",
]

MARGIN = 2e-7
"""Rounding to float32 must not leave a car a little short. The station clips the excess."""


def to_action(
    view: View, kw: Floats, battery_kw: Floats | float = 0.0, key: Floats | None = None
) -> Floats32:
    """The action that asks for `kw` in each slot, and stores `battery_kw` in the battery.

    Args:
        view: The observation, or a batch of them, as `env.unwrapped.view` gives it.
        kw: The power for each slot, negative where a car is to give.
        battery_kw: The power into the battery, negative out of it.
        key: Chargers that take whole amps are rounded up while the supply lasts, lowest key
            first. By default the earliest departure is first.

    Returns:
        An action in the station's action space, or one for each observation of the batch.
    """
    station = view.station
    share = kw / np.where(view.limit_kw > 0, view.limit_kw, np.inf)
    if station.whole_amps:
        key = view.hours_to_departure if key is None else key
        share = _round_up(view, share, key, supply_kw(view) - np.minimum(battery_kw, 0))
    share = share + np.where(share > 0, MARGIN, 0)
    action = np.empty((*share.shape[:-1], station.actions), np.float32)
    action[..., : station.slots] = share if station.has_v2g else 2 * share - 1
    if station.has_battery:
        action[..., -1] = battery_kw / station.battery_kw
    return np.minimum(np.maximum(action, -1, out=action), 1, out=action)


def to_kw(view: View, action: Floats32) -> Floats:
    """The power that an action asks for in each slot, before any clipping to need or cap."""
    cars = np.clip(np.asarray(action, np.float64)[..., : view.station.slots], -1, 1)
    return view.limit_kw * (cars if view.station.has_v2g else (cars + 1) / 2)


def asked_kw(view: View, action: Floats32) -> Floats:
    """What each car would draw under an action, or give back, if the supply were no limit."""
    station, kw = view.station, to_kw(view, action)
    if station.whole_amps:
        kw = round_down_kw(kw, view.limit_kw, station.charger_amps)
    return np.clip(kw, -view.reserve_kwh * station.efficiency / station.step_hours, most_kw(view))


def asked_battery_kw(view: View, action: Floats32) -> Floats:
    """The same for the station's battery, which is negative if it releases energy."""
    station, held = view.station, view.battery_kwh
    if not station.has_battery:
        return np.zeros(held.shape)
    efficiency, kw = station.battery_efficiency, action[..., -1].clip(-1, 1) * station.battery_kw
    room = np.array([-held * efficiency, (station.battery_kwh - held) / efficiency])
    within: Floats = np.clip(kw, *room / station.step_hours)
    return within


def _round_up(view: View, share: Floats, key: Floats, supply: Floats) -> Floats:
    full = view.station.charger_amps
    wanted = (amps_for(share, full) * (share > 1e-5)).ravel()
    order, amps = np.argsort(key, axis=None, kind="stable"), np.zeros(share.size)
    raise_currents(
        wanted,
        view.limit_kw.ravel() / full,
        most_kw(view).ravel(),
        order[wanted[order] > 0],
        np.arange(share.size) // view.station.slots,
        np.atleast_1d(supply) * (1 - MARGIN),
        amps,
    )
    share = amps.reshape(share.shape) / full
    if view.station.network is not None:  # the station would scale all cars under a full line
        drawn = np.minimum(share * view.limit_kw, most_kw(view))
        allowed = allocate_within_limits(view, drawn * (1 + 5 * MARGIN), key, np.array(np.inf))
        cut = allowed < drawn
        share[cut] = accepted_amps(allowed[cut] / view.limit_kw[cut], full) / full
    return share
