"""What cars can take, and the sharing of a supply among them. Views may be batched."""

import numpy as np

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym._util.jit import compiled, stage
from ev_gym.control import lines
from ev_gym.observation import View


def most_kw(view: View) -> Floats:
    """What each car can take in this step: its limit, or the rest of its need."""
    station = view.station
    return np.minimum(view.limit_kw, view.need_kwh / (station.efficiency * station.step_hours))


def supply_kw(view: View) -> Floats:
    """What the cars can take together: the grid's headroom plus the spare sun."""
    return view.headroom_kw + view.spare_solar_kw


def laxity_hours(view: View) -> Floats:
    """For how long each car could wait, and still be filled."""
    stay = view.hours_to_departure + np.minimum(view.hours_since_arrival, 0)
    return stay - view.need_kwh / (view.station.efficiency * view.charger_kw)


def allocate(wanted_kw: Floats, key: Floats, total_kw: Floats) -> Floats:
    """Give each car what it wants, lowest key first, until the total is used up."""
    order = np.argsort(key, axis=-1, kind="stable")
    wanted = np.take_along_axis(wanted_kw, order, -1)
    left = np.asarray(total_kw)[..., None] - (np.cumsum(wanted, -1) - wanted)
    given = np.empty_like(wanted)
    np.put_along_axis(given, order, np.minimum(np.maximum(left, 0), wanted), -1)
    return given


def allocate_within_limits(
    view: View, wanted_kw: Floats, key: Floats, total_kw: Floats, given_kw: Floats | None = None
) -> Floats:
    """As `allocate`, and no car gets more than keeps every limit of the station's network.

    `given_kw` is what the cars have been given already, which loads the lines too.
    """
    if view.station.network is None:
        return allocate(wanted_kw, key, total_kw)
    per_kw, slots = lines.per_kw_of(view.station), view.station.slots
    order, more = np.argsort(key, -1, kind="stable"), np.zeros(wanted_kw.shape)
    given = more.copy() if given_kw is None else given_kw
    total = np.broadcast_to(total_kw, wanted_kw.shape[:-1]).astype(np.float64).reshape(-1)
    arrays: list[Array] = [wanted_kw, given, order, view.circuit, more]
    wanted, given, order, circuit, out = (
        np.ascontiguousarray(a).reshape(-1, slots) for a in arrays
    )
    allocate_on_network(wanted, given, order, circuit, per_kw, total, out)
    return more


@compiled()
def allocate_on_network(
    wanted: Floats,
    given: Floats,
    order: Ints,
    circuit: Ints,
    per_kw: Array,
    total: Floats,
    out: Floats,
) -> None:
    """`allocate_within_limits` for compiled code. It writes into `out`, which begins as zeros."""
    currents = np.zeros(per_kw.shape[1], np.complex128)
    for i in range(len(wanted)):
        currents[:], left = 0, total[i]
        for j in order[i]:
            if given[i, j] != 0:
                lines.add_load(given[i, j], per_kw[circuit[i, j]], currents)
        for j in order[i]:
            kw = min(wanted[i, j], left)
            if kw > 0:
                kw = lines.room_kw(kw, per_kw[circuit[i, j]], currents)
                lines.add_load(kw, per_kw[circuit[i, j]], currents)
                out[i, j], left = kw, left - kw


@stage
def level_out(
    n: int, most: Floats, laxity: Floats, kw: Floats, total: float, halvings: int, kwh: Floats
) -> None:
    """Share `total` among `n` cars so that the lowest laxities rise to one level.

    `kwh[j] = clip((level − laxity[j]) × kw[j], 0, most[j])`. The level is found by so many
    `halvings`, and the shares are then scaled to meet the total.
    """
    asked, low, high = 0.0, laxity[0], laxity[0]
    for j in range(n):
        kwh[j], asked = most[j], asked + most[j]
        low, high = min(low, laxity[j]), max(high, laxity[j] + most[j] / kw[j])
    if asked <= total:
        return
    for _ in range(halvings):
        level, given = (low + high) / 2, 0.0
        for j in range(n):
            given += min(max((level - laxity[j]) * kw[j], 0.0), most[j])
        if given < total:
            low = level
        else:
            high, asked = level, given
    for j in range(n):
        kwh[j] = min(max((high - laxity[j]) * kw[j], 0.0), most[j]) * (total / max(asked, 1e-6))
