"""From power to actions: what rules, optimisers and wrappers share. Views may be batched."""

import numpy as np

from ev_gym._util.arrays import Array, Floats, Floats32, Ints
from ev_gym._util.jit import compiled, kernel
from ev_gym.observation import View
from ev_gym.station import MAX_AMPS, MIN_AMPS

# Rounding to float32 must not leave a car a little short. The station clips the excess.
_MARGIN = 2e-7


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
    per_kw, slots = view.station.network.limits.per_kw, view.station.slots
    order, more = np.argsort(key, -1, kind="stable"), np.zeros(wanted_kw.shape)
    given = more.copy() if given_kw is None else given_kw
    total = np.broadcast_to(total_kw, wanted_kw.shape[:-1]).astype(np.float64).reshape(-1)
    arrays: list[Array] = [wanted_kw, given, order, view.circuit, more]
    wanted, given, order, circuit, out = (
        np.ascontiguousarray(a).reshape(-1, slots) for a in arrays
    )
    _allocate_on_network(wanted, given, order, circuit, per_kw, total, out)
    return more


@compiled()
def _allocate_on_network(
    wanted: Floats,
    given: Floats,
    order: Ints,
    circuit: Ints,
    per_kw: Array,
    total: Floats,
    out: Floats,
) -> None:
    currents = np.zeros(per_kw.shape[1], np.complex128)
    for i in range(len(wanted)):
        currents[:], left = 0, total[i]
        for j in order[i]:
            if given[i, j] != 0:
                for k in range(len(currents)):
                    currents[k] += given[i, j] * per_kw[circuit[i, j], k]
        for j in order[i]:
            kw, step = min(wanted[i, j], left), per_kw[circuit[i, j]]
            if kw <= 0:
                continue
            for k in range(len(currents)):
                if step[k] != 0:  # the larger root of |current + kw × step| = 1
                    ratio, size = currents[k] / step[k], step[k].real ** 2 + step[k].imag ** 2
                    kw = min(kw, max(np.sqrt(max(1 / size - ratio.imag**2, 0.0)) - ratio.real, 0.0))
            for k in range(len(currents)):
                currents[k] += kw * step[k]
            out[i, j], left = kw, left - kw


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
    share = share + np.where(share > 0, _MARGIN, 0)
    action = np.empty((*share.shape[:-1], station.actions), np.float32)
    action[..., : station.slots] = share if station.has_v2g else 2 * share - 1
    if station.has_battery:
        action[..., -1] = battery_kw / station.battery_kw
    return np.minimum(np.maximum(action, -1, out=action), 1, out=action)


def to_kw(view: View, action: Floats32) -> Floats:
    """The power that an action asks for in each slot, before any clipping to need or cap."""
    cars = np.clip(np.asarray(action, np.float64)[..., : view.station.slots], -1, 1)
    return view.limit_kw * (cars if view.station.has_v2g else (cars + 1) / 2)


def accepted_amps(share: Floats) -> Floats:
    """Shares of a charger's limit, rounded down to the currents that it accepts."""
    amps = np.floor(share * MAX_AMPS + 1e-9)
    return np.where(amps >= MIN_AMPS, amps, 0.0)


@kernel
def raise_currents(
    wanted: Floats,
    per_amp: Floats,
    most: Floats,
    order: Ints,
    rows: Ints,
    left: Floats,
    amps: Floats,
) -> None:
    """Raise each car's `amps` to the whole amps that it wants, in order, while the supply lasts.

    The cars of all stations are in one list. `rows` has each one's station, and `left` each
    station's supply. A car takes no more than its `most`, whatever it is offered.
    """
    for j in order:
        free, offer = left[rows[j]] + min(amps[j] * per_amp[j], most[j]), wanted[j]
        if min(offer * per_amp[j], most[j]) > free:
            offer = np.floor(free / per_amp[j])
        if offer >= max(amps[j], MIN_AMPS):
            amps[j] = offer
            left[rows[j]] = free - min(offer * per_amp[j], most[j])


def _round_up(view: View, share: Floats, key: Floats, supply: Floats) -> Floats:
    wanted = (np.ceil(share * MAX_AMPS - 1e-3).clip(MIN_AMPS, MAX_AMPS) * (share > 1e-5)).ravel()
    order, amps = np.argsort(key, axis=None, kind="stable"), np.zeros(share.size)
    raise_currents(
        wanted,
        view.limit_kw.ravel() / MAX_AMPS,
        most_kw(view).ravel(),
        order[wanted[order] > 0],
        np.arange(share.size) // view.station.slots,
        np.atleast_1d(supply) * (1 - _MARGIN),
        amps,
    )
    share = amps.reshape(share.shape) / MAX_AMPS
    if view.station.network is not None:  # the station would scale all cars under a full line
        drawn = np.minimum(share * view.limit_kw, most_kw(view))
        allowed = allocate_within_limits(view, drawn * (1 + 5 * _MARGIN), key, np.array(np.inf))
        cut = allowed < drawn
        share[cut] = accepted_amps(allowed[cut] / view.limit_kw[cut]) / MAX_AMPS
    return share
