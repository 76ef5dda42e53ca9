"""What the cars must take now in order to finish. Views and actions are batched."""

import numpy as np

from ev_gym._util.arrays import Bools, Floats, Floats32
from ev_gym._util.jit import compiled
from ev_gym.actions import (
    accepted_amps,
    allocate_within_limits,
    laxity_hours,
    most_kw,
    supply_kw,
    to_action,
    to_kw,
)
from ev_gym.observation import FORECAST_HOURS, View
from ev_gym.station import MAX_AMPS, TAPER_FLOOR

# Departures are observed in float32, so plan to finish a moment early.
_EARLY_HOURS = 1e-5
_SHORT_KWH = 1e-2


def guard(view: View, action: Floats32) -> Floats32:
    """Change an action as little as lets every car that is present finish."""
    station, cars = view.station, slice(view.station.slots)
    action = np.clip(action, -1, 1)
    asked, supply = _asked_kw(view, action), supply_kw(view) + _released_kw(view, action)
    wanted, given = np.maximum(asked, 0), np.maximum(-asked, 0)
    if station.has_v2g:
        given = np.minimum(given, _spare_kw(view))
        given[_floor(view, wanted, given, supply)[1]] = 0
        cut = given < np.maximum(-asked, 0)
        action[:, cars][cut] = -given[cut] / view.limit_kw[cut]
    floor = _floor(view, wanted, given, supply)[0]
    lowest = to_action(view, floor, supply_kw(view) - supply, laxity_hours(view))
    if station.whole_amps:
        floor = _asked_kw(view, lowest)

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


def floor_kw(view: View) -> Floats:
    """The least power, car by car, with which all can finish. Later sun is not counted on."""
    nothing = np.zeros_like(view.need_kwh)
    return _floor(view, nothing, nothing, supply_kw(view))[0]


def _floor(view: View, wanted_kw: Floats, given_kw: Floats, supply: Floats) -> tuple[Floats, Bools]:
    """The floor after some cars have given power back, and the stations where it falls short."""
    station, hours = view.station, view.station.step_hours
    need_kwh = view.need_kwh + given_kw * hours / station.efficiency
    left, most = _hours_left(view, need_kwh), np.where(given_kw > 0, 0, most_kw(view)) * hours

    def least(cars: Bools | bool, now_kw: Floats, later_kw: Floats) -> tuple[Floats, Bools]:
        """For some cars that share a supply: this step's, and that of each hour."""
        powers = (each * hours for each in (wanted_kw, now_kw, view.charger_kw, later_kw))
        wanted, now, charger, later = powers
        need, gone = need_kwh / station.efficiency * cars, view.hour_of_day % 1
        return _least_kwh(need, left, most, wanted, now, charger, later, gone, hours)

    headroom_kw, supply = (
        np.column_stack([view.headroom_kw, view.headroom_forecast_kw]),
        supply + given_kw.sum(-1),
    )
    kwh, short = least(True, supply, headroom_kw)
    if station.network is None:
        return kwh / hours, short
    # Each line is a supply too. Counting its cars' currents as if in phase errs on the safe side.
    for per_kw in abs(station.network.limits.per_kw.T):
        cars, line_kw = (per_kw > 0)[view.circuit] & (need_kwh > 0), 1 / per_kw.max()
        if (view.charger_kw * cars).sum(-1).max() > line_kw:
            more, lacking = least(cars, 0 * supply + line_kw, 0 * headroom_kw + line_kw)
            kwh, short = np.maximum(kwh, more), short | lacking
    return allocate_within_limits(view, kwh / hours, laxity_hours(view), supply), short


def _hours_left(view: View, need_kwh: Floats) -> Floats:
    """The time at full power that each car has after this step."""
    station = view.station
    hours = view.hours_to_departure - station.step_hours - _EARLY_HOURS
    if station.taper_kwh > 0:
        # The accepted power falls linearly with the need, so the last kWh take a logarithm.
        last = np.minimum(need_kwh / station.taper_kwh, 1)
        slow = np.log1p(last * (1 / TAPER_FLOOR - 1)) / (1 - TAPER_FLOOR)
        hours -= (slow - last) * station.taper_kwh / (view.charger_kw * station.efficiency)
    return np.maximum(hours, 0)


def _spare_kw(view: View) -> Floats:
    """What each car can give back now and still take again before it leaves."""
    station = view.station
    later_kwh = _hours_left(view, view.need_kwh + station.taper_kwh) * view.charger_kw
    spare_kwh = np.clip(later_kwh * station.efficiency - view.need_kwh, 0, view.reserve_kwh)
    return spare_kwh * station.efficiency / station.step_hours


def _asked_kw(view: View, action: Floats32) -> Floats:
    """What each car would draw, or give back, if the supply were no limit."""
    station, kw = view.station, to_kw(view, action)
    if station.whole_amps:
        kw = (
            accepted_amps((action[:, : station.slots].astype(np.float64) + 1) / 2)
            * view.limit_kw
            / MAX_AMPS
        )
    return np.clip(kw, -view.reserve_kwh * station.efficiency / station.step_hours, most_kw(view))


def _released_kw(view: View, action: Floats32) -> Floats:
    station = view.station
    if not station.has_battery:
        return np.zeros(len(action))
    stored_kw = view.battery_kwh * station.battery_efficiency / station.step_hours
    return np.clip(-action[:, -1] * station.battery_kw, 0, stored_kw)


@compiled()
def _least_kwh(
    need: Floats,
    hours_left: Floats,
    most: Floats,
    wanted: Floats,
    supply: Floats,
    charger: Floats,
    grid: Floats,
    hour_gone: Floats,
    step_hours: float,
) -> tuple[Floats, Bools]:
    """Energies are at the plug, and `charger` and each hour's `grid` are per step.

    Every car is here already, so all can finish if and only if, for each k, what is due within
    k more steps fits into k steps of the grid. The excess is taken now: first by cars that want
    it anyway, least laxity first. What is taken for one k counts for every later one.
    """
    taken, short = np.zeros(need.shape), np.zeros(len(need), np.bool_)
    due = np.zeros(need.shape[1])
    for i in range(len(need)):
        cars = np.flatnonzero(need[i] > 0)
        if len(cars) == 0:
            continue
        later = hours_left[i] / step_hours
        cars = cars[np.argsort(later[cars] - need[i][cars] / charger[i][cars], kind="mergesort")]
        left, total, room = supply[i], need[i].sum(), 0.0
        for k in range(int(later.max()) + 2):
            hour = int(hour_gone[i] + k * step_hours + 1e-6)
            room += grid[i, hour and 1 + (hour - 1) % FORECAST_HOURS] if k else 0.0
            if room >= total:
                break
            excess = -room
            for j in cars:
                due[j] = max(need[i, j] - charger[i, j] * max(later[j] - k, 0.0), 0.0)
                excess += due[j] - taken[i, j]
            for ceiling in (wanted[i], most[i]):
                for j in cars:
                    more = min(min(due[j], ceiling[j]) - taken[i, j], excess, left)
                    if more > 0:
                        taken[i, j] += more
                        excess -= more
                        left -= more
            short[i] |= excess > _SHORT_KWH
    return taken, short
