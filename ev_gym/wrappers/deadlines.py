"""The deadline guard, on batches of views and actions."""

import numpy as np

from ev_gym._util.arrays import Floats, Floats32
from ev_gym.actions import (
    allocate_within_limits,
    asked_battery_kw,
    asked_kw,
    laxity_hours,
    supply_kw,
    to_action,
)
from ev_gym.control.floor import floor_beside, hours_after_step
from ev_gym.observation import View


def guard(view: View, action: Floats32) -> Floats32:
    """Change an action as little as lets every car that is present finish."""
    station, cars = view.station, slice(view.station.slots)
    action = np.clip(action, -1, 1)
    asked = asked_kw(view, action)
    supply = supply_kw(view) - asked_battery_kw(view, action).clip(max=0)
    wanted, given = np.maximum(asked, 0), np.maximum(-asked, 0)
    if station.has_v2g:
        given = np.minimum(given, _spare_kw(view))
        given[floor_beside(view, wanted, given, supply)[1]] = 0
        cut = given < np.maximum(-asked, 0)
        action[:, cars][cut] = -given[cut] / view.limit_kw[cut]
    floor = floor_beside(view, wanted, given, supply)[0]
    lowest = to_action(view, floor, supply_kw(view) - supply, laxity_hours(view))
    if station.whole_amps:
        floor = asked_kw(view, lowest)

    # The station would scale every car down, the urgent ones too. Scale down only the others.
    extra = np.maximum(wanted - floor, 0)
    room, total = np.maximum(supply + given.sum(-1) - floor.sum(-1), 0), extra.sum(-1)
    squeezed = (total > room) & (floor > 0).any(-1)
    kw = floor + extra * np.where(squeezed, room / np.where(squeezed, total, 1), 1)[:, None]
    if station.network is not None:
        overloaded = (station.network.loading(view.circuit, kw) > 1).any(-1) & (floor > 0).any(-1)
        more = allocate_within_limits(view, kw - floor, laxity_hours(view), room, floor)
        kw[overloaded], squeezed = (floor + more)[overloaded], squeezed | overloaded
    if squeezed.any():
        at = squeezed[:, None] & (wanted > 0)
        share = kw[at] / view.limit_kw[at]
        action[:, cars][at] = share if station.has_v2g else 2 * share - 1
    np.maximum(action[:, cars], lowest[:, cars], out=action[:, cars], where=floor > 0)
    return action


def _spare_kw(view: View) -> Floats:
    """What each car can give back now and still take again before it leaves."""
    station = view.station
    later_kwh = hours_after_step(view, view.need_kwh + station.taper_kwh) * view.charger_kw
    spare_kwh = np.clip(later_kwh * station.efficiency - view.need_kwh, 0, view.reserve_kwh)
    return spare_kwh * station.efficiency / station.step_hours
