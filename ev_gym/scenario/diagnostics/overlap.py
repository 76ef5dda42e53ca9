"""Cars that stay into a later episode, which is played as if they were not there."""

from collections.abc import Iterator

import numpy as np

from ev_gym._util.arrays import Array, Bools, Floats, Ints
from ev_gym.scenario.diagnostics.case import Case, kwh_text, summed
from ev_gym.task import AUTO


def across_episodes(case: Case) -> Iterator[str]:
    """Name what two episodes each get the whole of, where their cars could compete for it."""
    station, days, episodes = case.station, case.task.days, case.episodes
    for_training = case.options.get("days") == AUTO and not isinstance(days, str)
    if days == "all" or for_training or len(episodes) < 2:
        return
    owner = np.repeat(np.arange(len(episodes)), episodes["cars"])
    offsets = episodes["first_car"] + episodes["cars"] - np.cumsum(episodes["cars"])
    cars = case.scenario.cars[np.arange(len(owner)) + offsets[owner]]
    cars, owner = cars[cars["need_kwh"] > 0], owner[cars["need_kwh"] > 0]
    first, end = case.spans(cars)
    border = np.minimum((episodes["first_step"] + episodes["end_step"])[owner], end)
    if (border == end).all():
        return

    billed = station.demand_eur_per_kw > 0
    # The end of a billing month is reported only if the cars would compete even when each spreads
    # its need over its stay.
    monthly = billed and days == "month"
    steps = (end - first).clip(1) if monthly else 1
    kw = cars["need_kwh"] / (station.efficiency * station.step_hours * steps)
    kw = np.minimum(kw, case.power_kw(cars))
    own_kw, late_kw = summed(first, border, kw, case.size), summed(border, end, kw, case.size)
    late = (late_kw > 0) & case.covered("end_step")
    both, net_kw = late & (own_kw > 0), case.net_load_kw
    total_kw = own_kw + late_kw + net_kw
    stores = station.has_battery or station.export_eur_per_kwh is not None
    shared = {
        "cap": both & (total_kw > case.cap_kw + 1e-6),
        "sun": (late if stores else both) & (net_kw < 0) & (stores | (total_kw > 0)),
        "lines": _overloaded(case, cars, first, end, kw, both),
        "battery": both & station.has_battery,
        "peak": late & ((own_kw > 0) | (net_kw > 0)) & billed,
    }
    if monthly:
        starts = episodes["first_step"]
        peaks = np.maximum.reduceat(np.where(case.covered("end_step"), own_kw + net_kw, 0), starts)
        month = (np.searchsorted(starts, np.arange(case.size), side="right") - 1).clip(0)
        shared = {name: shared[name] for name in ("cap", "lines", "peak")}
        shared["peak"] &= total_kw > 1.01 * peaks[month]
    names = [name for name, where in shared.items() if where.any()]
    if not names:
        return

    before = np.append(0, np.cumsum(np.any(list(shared.values()), axis=0)))
    involved = before[end] > before[border]
    count, needs = int(involved.sum()), kwh_text(cars["need_kwh"][involved].sum())
    what = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
    yield (
        f"With days={days!r}, {count:,} {'car stays' if count == 1 else 'cars stay'} into a later "
        f"episode, with needs of {needs}. Episodes do not share the {what}, so the totals can be "
        "wrong. Pass days='all' to play the split as one run."
    )


def _overloaded(case: Case, cars: Array, first: Ints, end: Ints, kw: Floats, at: Bools) -> Bools:
    """Those of the steps `at` in which the cars together could exceed a line's limit."""
    network, over = case.station.network, np.zeros(case.size, np.bool_)
    if network is None or not at.any():
        return over
    for per_kw in network.limits.per_kw.T:
        share = kw * per_kw[cars["circuit"].astype(np.int64)]
        parts = (summed(first, end, part, case.size) for part in (share.real, share.imag))
        over |= at & (np.hypot(*parts) > 1 + 1e-5)
    return over
