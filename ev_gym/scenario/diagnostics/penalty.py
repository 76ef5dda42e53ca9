"""A penalty for unmet energy that is so low that it pays to leave cars short."""

from collections.abc import Iterator

import numpy as np

from ev_gym._util.arrays import Floats, Ints
from ev_gym._util.jit import compiled
from ev_gym.scenario.bills import spans
from ev_gym.scenario.diagnostics.case import Case, round_up

_MARGIN = 2.0
_LEAST_SHARE = 0.001
"""A demand charge is reported if it pays to leave this share of the needs unmet."""
_SWEEPS, _HALVINGS = 30, 24


def too_low(case: Case) -> Iterator[str]:
    """Compare the penalty with the highest cost of putting one more kWh into a car."""
    station, used = case.station, case.covered("steps")
    prices = case.by_step("price_eur")
    if case.task.price_model == "sampled":
        prices = prices + case.by_step("bound_eur")
    highest, unit = float(prices[used].max()), f"{station.currency}/kWh"
    worth = station.unmet_eur_per_kwh * station.efficiency  # of a kWh from the grid
    dearest, shed_kwh = max(highest, 0), 0.0
    if station.demand_eur_per_kw > 0:
        tiling = case.scenario.tiling[case.episodes["cars"] > 0]
        for per_kwh, kwh in (bill for k in tiling for bill in _peaks(case, k, prices, worth)):
            dearest, shed_kwh = max(dearest, highest + per_kwh), shed_kwh + kwh

    if highest >= worth and highest > 0:
        losses = f", or {highest / station.efficiency:.3g} after losses" * (station.efficiency < 1)
        cause = f"Prices reach {highest:.3g} {unit}{losses}"
    elif shed_kwh > _LEAST_SHARE * case.scenario.cars["need_kwh"].sum():
        cause = f"With the demand charge, energy at the peak costs up to about {dearest:.3g} {unit}"
    else:
        return
    yield (
        f"{cause}, and unmet_eur_per_kwh is {station.unmet_eur_per_kwh:g}, so it pays to leave "
        f"cars short, and scores and savings reward that: pass "
        f"unmet_eur_per_kwh={round_up(_MARGIN * dearest / station.efficiency):g} or more."
    )


def _peaks(case: Case, number: int, prices: Floats, worth: float) -> Iterator[tuple[float, float]]:
    """For each bill, the demand charge on its cars' last kWh, and the kWh that are not worth it.

    The flattest schedule stays at its peak for some hours. A peak that is 1 kW lower saves the
    charge, and costs the cars that many kWh. Batteries and lines are left out.
    """
    hours, episode = case.station.step_hours, case.scenario.episodes[number]
    cars = case.scenario.cars[episode["first_car"] :][: episode["cars"]]
    steps = slice(episode["first_step"], episode["first_step"] + episode["steps"])
    grid_kw = case.net_load_kw[steps].copy()
    first, end = (each - steps.start for each in case.spans(cars))
    come, go = (cars[name] / (3600 * hours) - steps.start for name in ("arrival_s", "departure_s"))
    kw_steps = cars["need_kwh"] / (case.station.efficiency * hours)
    _flatten(grid_kw, first, end, come, go, case.power_kw(cars), kw_steps)
    grid_kw, bills = grid_kw.clip(max=case.cap_kw[steps]), case.scenario.bills_of(number)
    for rate, span in zip(bills["demand_eur_per_kw"], spans(bills, len(grid_kw)), strict=True):
        kw, floor_kw = grid_kw[span], max(case.net_load_kw[steps][span].max(), 0)
        if kw.max() > floor_kw * 1.001 + 1e-6:
            per_kwh = rate / (hours * np.count_nonzero(kw > 0.995 * kw.max()))
            order = np.argsort(-kw)
            gains = np.cumsum((worth - prices[steps][span][order]).clip(0) * hours)
            kept = np.searchsorted(gains, rate)
            level_kw = max(kw[order[kept]] if kept < len(order) else 0, floor_kw)
            yield per_kwh, float((kw - level_kw).clip(0).sum() * hours)


@compiled()
def _flatten(
    grid_kw: Floats, first: Ints, end: Ints, come: Floats, go: Floats, kw: Floats, need: Floats
) -> None:
    """Add the cars to `grid_kw`. Each in turn fills the valleys of its stay, until none moves."""
    taken = np.zeros((end - first).sum())
    for _ in range(_SWEEPS):
        at, moved = 0, 0.0
        for car in range(len(first)):
            low, high, shift = np.inf, -np.inf, at - first[car]
            for step in range(first[car], end[car]):
                grid_kw[step] -= taken[shift + step]
                low, high = min(low, grid_kw[step]), max(high, grid_kw[step] + kw[car])
            for _ in range(_HALVINGS):
                level, total = (low + high) / 2, 0.0
                for step in range(first[car], end[car]):
                    most = kw[car] * (min(go[car], step + 1) - max(come[car], step))
                    total += min(max(level - grid_kw[step], 0.0), most)
                low, high = (level, high) if total < need[car] else (low, level)
            for step in range(first[car], end[car]):
                most = kw[car] * (min(go[car], step + 1) - max(come[car], step))
                now = min(max(high - grid_kw[step], 0.0), most)
                moved = max(moved, abs(now - taken[shift + step]) / kw[car])
                taken[shift + step] = now
                grid_kw[step] += now
            at += end[car] - first[car]
        if moved < 1e-3:
            return
