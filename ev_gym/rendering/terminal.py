"""The station as plain ASCII text."""

from collections.abc import Iterable, Mapping

import numpy as np

from ev_gym.observation import FORECAST_HOURS, View
from ev_gym.rendering import readings

MAX_CARS = 64
_BAR = 20
_AHEAD = np.arange(3, FORECAST_HOURS + 1, 3)


def text(view: View, flows: Mapping[str, float], day: str) -> str:
    """Describe one observation in lines of text.

    Args:
        view: One observation, as `env.unwrapped.view` gives it.
        flows: The `info` of the step that led to it. To show a network's lines, add each
            one's amps under its name in `station.network.limits`.
        day: The day on which the episode began.
    """
    lines = [
        f"{readings.clock(view)}, episode of {day}",
        f"Price: {readings.price(view)}   Solar: {readings.solar(view)}",
        "",
        *_forecasts(view),
        "",
        f"Last step: {readings.last_step(view, flows)}",
        *_bars(readings.gauges(view, flows)),
        *_bars(readings.lines(view, flows)),
        "",
        f"Cars: {readings.cars(view)}",
        *_cars(view),
    ]
    return "\n".join(lines) + "\n"


def _bars(gauges: list[readings.Gauge]) -> list[str]:
    width = max([11, *(len(gauge.name) + 1 for gauge in gauges)])
    return [
        f"{gauge.name:<{width}}[{'#' * round(_BAR * gauge.share):.<{_BAR}}] {gauge.caption}"
        for gauge in gauges
    ]


def _forecasts(view: View) -> list[str]:
    def row(name: str, values: Iterable[float], spelling: str = "z.1f") -> str:
        return f"{name:<15}" + "".join(f" {format(value, spelling):>7}" for value in values)

    rows = [
        row("Hours ahead", _AHEAD, "+d"),
        row(
            f"Price, {view.station.currency}/MWh",
            1000 * view.price_forecast_eur_per_kwh[_AHEAD - 1],
        ),
        row("Band, +/-", 1000 * view.price_bound_eur_per_kwh[_AHEAD - 1]),
    ]
    if view.station.pv_kw:
        rows.append(row("Solar, kW", view.solar_forecast_kw[_AHEAD - 1]))
    if view.station.has_load:
        rows.append(row("Building, kW", view.load_forecast_kw[_AHEAD - 1]))
    if view.station.has_grid_limit:
        rows.append(row("Cap, kW", view.cap_forecast_kw[_AHEAD - 1]))
    return rows


def _cars(view: View) -> list[str]:
    """A row for each car, the next to leave first."""
    slots = np.flatnonzero(view.present)
    if not len(slots):
        return []
    slots = slots[np.argsort(view.hours_to_departure[slots], kind="stable")]
    full, short, v2g = readings.full(view), readings.short(view), view.station.has_v2g
    rows = ["  Slot  Need, kWh  Time left" + "  Reserve, kWh" * v2g]
    for slot in slots[:MAX_CARS]:
        hours, minutes = divmod(round(60 * view.hours_to_departure[slot]), 60)
        reserve = f"{view.reserve_kwh[slot]:14.1f}" * v2g
        note = "  full" if full[slot] else "  cannot finish" if short[slot] else ""
        rows.append(f"{slot:6}{view.need_kwh[slot]:11.1f}{hours:8}:{minutes:02}{reserve}{note}")
    if len(slots) > MAX_CARS:
        rows.append(f"  and {len(slots) - MAX_CARS:,} more that leave later")
    return rows
