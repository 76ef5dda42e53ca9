"""From bids to energy: a projection onto the allocations that are allowed, and its gradient.

A bidder's share is sigmoid(bid + shift). A station's shift is zero unless sun would go unused or
the cap would be broken, and is then just large enough to prevent it. Energy is at the plug.
"""

import math
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats, Ints
from ev_gym._util.jit import kernel, stage
from ev_gym.agents.deepset import demand
from ev_gym.agents.deepset.design import Design
from ev_gym.agents.deepset.features import FeatureBatch
from ev_gym.agents.deepset.observed import PRICE, Conditions, ParkedCars
from ev_gym.control.amps import raise_currents
from ev_gym.station import MAX_AMPS, MIN_AMPS, Station

_CRUMB_KWH = 0.02  # a sigmoid never reaches 1, so the last of a need is not left to it
_MAX_BID, _MAX_SHIFT, _HALVINGS = 200.0, 256.0, 28

# The rows of a table of bidders. A slope is in the car's need, or in the battery's store.
_KWH, _LEAST, _MOST, _SHARE, _LEAST_SLOPE, _MOST_SLOPE, _BIDDER_ROWS = range(7)
# The columns of a table of stations. _HELD is 1 where the total is held at the cap, and -1 at the
# sun. _DUE is the sum of the floors, and _FIT the share of it that the ceiling allows.
_SUPPLY, _HELD, _DUE, _FIT, _CEILING_SLOPES = range(5)


class _Limits(NamedTuple):
    step_hours: float
    charger_kw: float
    cap_kw: float
    usual_kw: float
    battery_kwh: float
    battery_step_kwh: float
    battery_efficiency: float
    stated_plans: bool
    battery_bids: int
    station_bids: int


class Allocation(NamedTuple):
    """A batch's energy. Each station's bidders are its cars, and then its battery's two."""

    shares: Floats
    """Of each car's limit."""
    battery_kwh: Floats
    """For each station of the `Conditions`."""
    span_kwh: Floats
    """How much each bid could change."""
    limit_kwh: Floats
    starts: Ints
    """Where each station's cars begin."""
    bidders: Floats
    stations: Floats


class Gradient(NamedTuple):
    """A cost's slopes in all that an allocation depends on."""

    bids: Floats
    need_kwh: Floats
    """In what a car's battery needs."""
    drawn_kwh: Floats
    """In a car's use of the station's total, apart from its offer."""
    stored_kwh: Floats
    peak_kwh: Floats


class Projection:
    """A car's range runs from its floor, the least that still lets it finish, to the most that it
    can take. A stated plan is no deadline, so there the floor is zero and the network decides.

    Under a demand charge the cap is `demand.ceiling`, and even the floors keep to it.
    """

    def __init__(self, station: Station, design: Design) -> None:
        self._whole_amps, self._efficiency = station.whole_amps, station.efficiency
        # A station that is asked for too much scales all currents down and then rounds them down,
        # which costs high currents little and low ones all.
        full = station.charger_amps
        self._amps = (full if design.overbook > 1 else MIN_AMPS, full)
        self._constants = _Limits(
            station.step_hours,
            float(station.charger_kw),
            float(station.grid_kw * design.overbook),
            design.usual_kw,
            float(station.battery_kwh),
            station.battery_kw * station.step_hours,
            float(station.battery_efficiency),
            bool(station.stated_plans),
            2 * design.battery,
            design.station_bids,
        )

    def allocate(
        self, batch: FeatureBatch, parked: ParkedCars, now: Conditions, bids: Floats
    ) -> Allocation:
        c, count, size = self._constants, len(batch.cars), len(batch.stations)
        rows = batch.inputs.rows
        out = Allocation(
            np.empty(count),
            np.zeros(len(now.market)),
            np.zeros(len(bids)),
            parked.limit_kwh[batch.cars],
            rows.searchsorted(np.arange(size + 1)),
            np.zeros((_BIDDER_ROWS, count + c.battery_bids * size)),
            np.zeros((size, _CEILING_SLOPES + 4)),
        )
        _allocate(c, batch, parked, now, bids, out)
        if self._whole_amps:
            kwh, least, most = out.bidders[:_SHARE, np.arange(count) + c.battery_bids * rows]
            supply = out.stations[:, _SUPPLY] - np.minimum(out.battery_kwh[batch.stations], 0)
            ranges = (kwh, least, np.ascontiguousarray(most), out.limit_kwh)
            out.shares[:] = whole_amps(*ranges, bids[:count], rows, supply, *self._amps)
        return out

    def backward(
        self, batch: FeatureBatch, allocation: Allocation, shares: Floats, battery_kwh: Floats
    ) -> Gradient:
        """Back-propagate slopes in `shares` and `battery_kwh`. Rounding is passed through."""
        sizes = (len(allocation.span_kwh), *[len(shares)] * 2, *[len(battery_kwh)] * 2)
        out = Gradient(*map(np.zeros, sizes))
        scratch = np.empty(allocation.bidders.shape[1])
        _backward(self._constants, batch, allocation, shares, battery_kwh, scratch, out)
        out.need_kwh[:] /= self._efficiency
        return out


@kernel
def _allocate(
    c: _Limits,
    batch: FeatureBatch,
    parked: ParkedCars,
    now: Conditions,
    bids: Floats,
    out: Allocation,
) -> None:
    b, count = out.bidders, len(batch.cars)
    for s in range(len(batch.stations)):
        i, own, totals = batch.stations[s], count + s * c.station_bids, out.stations[s]
        first, stop, offset = out.starts[s], out.starts[s + 1], s * c.battery_bids
        for row in range(first, stop):
            _car_range(c, parked, batch.cars[row], b, row + offset)
            b[_SHARE, row + offset] = bids[row]
            totals[_DUE] += b[_LEAST, row + offset]
        store, release = stop + offset, 0.0
        if c.battery_bids:
            _battery_range(c, now.stored_kwh[i], b, store)
            b[_SHARE, store], b[_SHARE, store + 1] = bids[own], bids[own + 1]
            release = -b[_LEAST, store + 1]

        sun, cap, totals[_FIT] = now.solar_kw[i, 0] * c.step_hours, c.cap_kw * c.step_hours, 1.0
        if c.usual_kw > 0:
            if now.market[i, PRICE] < 0:  # the sun is curtailed, and what replaces it is peak
                sun = 0.0
            theirs, slopes = bids[own + c.battery_bids :], totals[_CEILING_SLOPES:]
            levels = (now.peak_kw[i], batch.required_kw[i], c.cap_kw, c.usual_kw)
            cap = c.step_hours * demand.ceiling(levels, theirs, slopes)
            totals[_FIT] = min((cap + sun + release) / max(totals[_DUE], 1e-9), 1.0)
            for k in range(first + offset, store):
                b[_LEAST, k] *= totals[_FIT]
        totals[_SUPPLY] = sun + cap
        totals[_HELD] = _project(b, first + offset, store + c.battery_bids, sun, cap)

        for row in range(first, stop):
            out.shares[row] = b[_KWH, row + offset] / out.limit_kwh[row]
            out.span_kwh[row] = b[_MOST, row + offset] - b[_LEAST, row + offset]
        for k in range(c.battery_bids):
            out.battery_kwh[i] += b[_KWH, store + k]
            out.span_kwh[own + k] = b[_MOST, store + k] - b[_LEAST, store + k]


@stage
def _car_range(c: _Limits, parked: ParkedCars, car: int, b: Floats, k: int) -> None:
    need, limit = parked.need_kwh[car], parked.limit_kwh[car]
    most = b[_MOST, k] = min(need, limit)
    if not c.stated_plans:
        later = c.charger_kw * max(parked.hours_left[car] - c.step_hours, 0.0)
        due = need - later if need > _CRUMB_KWH else need
        b[_LEAST, k] = min(max(due, 0.0), most)
        b[_LEAST_SLOPE, k] = 1.0 if 0 < due < limit else 0.0
        b[_MOST_SLOPE, k] = 1.0 if need < limit else 0.0


@stage
def _battery_range(c: _Limits, stored_kwh: float, b: Floats, k: int) -> None:
    """Bidder `k` stores, and the next keeps what could be released."""
    efficiency, most = c.battery_efficiency, c.battery_step_kwh
    room, held = (c.battery_kwh - stored_kwh) / efficiency, stored_kwh * efficiency
    b[_MOST, k], b[_LEAST, k + 1] = min(max(room, 0.0), most), -min(max(held, 0.0), most)
    b[_MOST_SLOPE, k] = -1 / efficiency if room < most else 0.0
    b[_LEAST_SLOPE, k + 1] = -efficiency if held < most else 0.0


@stage
def _project(b: Floats, first: int, stop: int, sun_kwh: float, cap_kwh: float) -> float:
    """Turn the bids in the row of shares into shares and energy. Returns the station's _HELD."""
    least, most, odds = b[_LEAST, first:stop], b[_MOST, first:stop], b[_SHARE, first:stop]
    above, room = sun_kwh, 0.0
    for k in range(len(odds)):
        odds[k] = math.exp(min(max(odds[k], -_MAX_BID), _MAX_BID))
        above, room = above - least[k], room + most[k] - least[k]
    asked = _asked(least, most, odds, 1.0)
    target, factor = min(max(asked, above), above + cap_kwh), 1.0
    held = np.sign(asked - target) if 0 < target < room else 0.0
    for halving in range(_HALVINGS):  # `factor` is exp(shift)
        if asked == target:
            break
        factor *= _STRIDES[halving] if asked < target else 1 / _STRIDES[halving]
        asked = _asked(least, most, odds, factor)
    for k in range(len(odds)):
        odds[k] = odds[k] * factor / (1 + odds[k] * factor)
        b[_KWH, first + k] = least[k] + (most[k] - least[k]) * odds[k]
    return float(held)


_STRIDES = np.exp(_MAX_SHIFT / 2.0 ** np.arange(1, _HALVINGS + 1))


@stage
def _asked(least: Floats, most: Floats, odds: Floats, factor: float) -> float:
    """What the bidders ask above their least."""
    asked = 0.0
    for k in range(len(odds)):
        asked += (most[k] - least[k]) * odds[k] * factor / (1 + odds[k] * factor)
    return asked


@kernel
def _backward(
    c: _Limits,
    batch: FeatureBatch,
    allocation: Allocation,
    shares: Floats,
    battery_kwh: Floats,
    worth: Floats,
    out: Gradient,
) -> None:
    """Where a total is held, what one bidder gains the others lose, each by its sigmoid's slope."""
    b, count = allocation.bidders, len(batch.cars)
    for s in range(len(batch.stations)):
        i, own, totals = batch.stations[s], count + s * c.station_bids, allocation.stations[s]
        first, stop, offset = allocation.starts[s], allocation.starts[s + 1], s * c.battery_bids
        shadow = weights = floors = 0.0
        for row in range(first, stop + c.battery_bids):
            k = row + offset
            worth[k] = shares[row] / allocation.limit_kwh[row] if row < stop else battery_kwh[i]
            shadow, weights = shadow + worth[k] * _steepness(b, k), weights + _steepness(b, k)
        shadow *= abs(totals[_HELD]) / (weights + 1e-30)
        if totals[_FIT] < 1:  # likewise among the floors
            for k in range(first + offset, stop + offset):
                floors += (worth[k] - shadow) * (1 - b[_SHARE, k]) * b[_LEAST, k]
            floors /= max(totals[_DUE] * totals[_FIT], 1e-30)
        cap = floors + (shadow if totals[_HELD] > 0 else 0.0)

        for row in range(first, stop + c.battery_bids):
            k = row + offset
            net = worth[k] - shadow
            least = net * (1 - b[_SHARE, k]) - floors
            most = net * b[_SHARE, k] * b[_MOST_SLOPE, k]
            if row < stop:
                out.bids[row], out.drawn_kwh[row] = net * _steepness(b, k), -shadow
                out.need_kwh[row] = least * totals[_FIT] * b[_LEAST_SLOPE, k] + most
            else:
                out.bids[own + row - stop] = net * _steepness(b, k)
                out.stored_kwh[i] += least * b[_LEAST_SLOPE, k] + most
        if c.usual_kw > 0:
            slopes, per_kw = totals[_CEILING_SLOPES:], cap * c.step_hours
            out.peak_kwh[i] = cap * slopes[0]
            for row in range(first, stop):
                out.need_kwh[row] += per_kw * slopes[1] * batch.kw_per_kwh[batch.cars[row]]
            for k in range(2):
                out.bids[own + c.battery_bids + k] = per_kw * slopes[2 + k]


@stage
def _steepness(b: Floats, k: int) -> float:
    return float((b[_MOST, k] - b[_LEAST, k]) * b[_SHARE, k] * (1 - b[_SHARE, k]))


def whole_amps(
    kwh: Floats,
    least: Floats,
    most: Floats,
    limit: Floats,
    bids: Floats,
    rows: Ints,
    supply_kwh: Floats,
    lowest_amps: int = MIN_AMPS,
    full: int = MAX_AMPS,
) -> Floats:
    """Round the cars' energy to currents that chargers accept, keeping each station's total.

    The highest bids go first, and get what the rounding leaves over. Returns shares of the limit.
    Stored weights depend on the exact values of this rounding, so nothing new may use it.
    """
    per_amp, amps = limit / full, np.zeros(len(kwh))
    musts = np.ceil(least / per_amp - 1e-6).clip(MIN_AMPS, full) * (least > 0)
    wishes = np.rint(kwh / per_amp).clip(lowest_amps, full)
    total = np.maximum(kwh + per_amp / 2 * (kwh > per_amp), musts * per_amp)
    left = np.minimum(np.bincount(rows, total, len(supply_kwh)), supply_kwh * (1 - 1e-6))
    order = np.argsort(-bids, kind="stable")
    for wanted in (musts, wishes, np.full(len(kwh), float(full))):
        raise_currents(wanted, per_amp, most, order, rows, left, amps)
    return amps / full
