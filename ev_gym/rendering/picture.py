"""The station as a picture."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ev_gym._util.arrays import Floats
from ev_gym.observation import FORECAST_HOURS, View
from ev_gym.rendering import readings
from ev_gym.rendering.canvas import FAINT, MUTED, Canvas, Chart, ticks

WIDTH, HEIGHT = 960, 592
"""Multiples of 16, which video encoders take without resizing."""

_BLUE, _ORANGE, _GREEN, _RED = "#0072b2", "#e69f00", "#009e73", "#d1341f"
_PALE_BLUE, _PALE_ORANGE, _PALE_RED = "#0072b230", "#e69f0040", "#d1341f18"
_FULL = "#d1341f60"
_LEFT, _RIGHT, _COLUMN = 56, 544, 392
_AHEAD_TICKS = np.linspace(0.0, FORECAST_HOURS, 5)


def frame(view: View, flows: Mapping[str, float], day: str) -> NDArray[np.uint8]:
    """Draw one observation, and return the picture as height × width × RGB.

    Args:
        view: One observation, as `env.unwrapped.view` gives it.
        flows: The `info` of the step that led to it. To show a network's lines, add each
            one's amps under its name in `station.network.limits`.
        day: The day on which the episode began.
    """
    canvas = Canvas(WIDTH, HEIGHT)
    canvas.text(_LEFT, HEIGHT - 36, readings.clock(view), size=24)
    canvas.text(_RIGHT + _COLUMN, HEIGHT - 36, f"episode of {day}", MUTED, 14, align=1)
    _draw_price(canvas, view)
    _draw_solar(canvas, view)
    _draw_gauges(canvas, view, flows)
    lines = readings.lines(view, flows)
    _draw_cars(canvas, view, height=422 - (30 + 18 * -(-len(lines) // 3)) * bool(lines))
    _draw_lines(canvas, lines)
    return canvas.pixels()


def _hours_ahead(view: View) -> Floats:
    """The start and the end of each forecast hour, counted from now."""
    edges = np.arange(1, FORECAST_HOURS + 2) - float(view.hour_of_day) % 1
    return np.repeat(edges, 2)[1:-1]


def _draw_now(canvas: Canvas, chart: Chart, until: float, value: float, colour: str) -> None:
    canvas.line(*chart.at([0, until], value), colour, 3)
    canvas.dots(*chart.at([0], value), colour)


def _draw_price(canvas: Canvas, view: View) -> None:
    now, hours = 1000 * float(view.price_eur_per_kwh), _hours_ahead(view)
    nominal = np.repeat(1000 * view.price_forecast_eur_per_kwh, 2)
    bound = np.repeat(1000 * view.price_bound_eur_per_kwh, 2)
    low, high = nominal - bound, nominal + bound
    # Wide floors keep the scales of all three charts still from one frame to the next.
    scale = ticks(min(low.min(), now, 0), max(high.max(), now, 80), 4)
    chart = Chart(_LEFT, 370, _COLUMN, 136, _AHEAD_TICKS, scale)
    chart.draw_grid(canvas, f"Price: {readings.price(view)}, then forecast and band", "+{:g} h")
    canvas.fill(*chart.at(np.r_[hours, hours[::-1]], np.r_[high, low[::-1]]), _PALE_BLUE)
    canvas.line(*chart.at(hours, nominal), _BLUE, 1.5)
    _draw_now(canvas, chart, hours[0], now, _BLUE)


def _draw_solar(canvas: Canvas, view: View) -> None:
    now, hours = float(view.solar_kw), _hours_ahead(view)
    forecast, panels_kw = np.repeat(view.solar_forecast_kw, 2), readings.solar_scale_kw(view)
    scale = ticks(0, max(forecast.max(), now, panels_kw or 1), 2)
    chart = Chart(_LEFT, 222, _COLUMN, 84, _AHEAD_TICKS, scale)
    title = f"Solar: {readings.solar(view)}" + (", then forecast" if panels_kw else "")
    chart.draw_grid(canvas, title, "+{:g} h")
    if panels_kw:
        canvas.fill(
            *chart.at(np.r_[hours[0], hours, hours[-1]], np.r_[0, forecast, 0]), _PALE_ORANGE
        )
        canvas.line(*chart.at(hours, forecast), _ORANGE, 1.5)
        _draw_now(canvas, chart, hours[0], now, _ORANGE)


def _draw_gauges(canvas: Canvas, view: View, flows: Mapping[str, float]) -> None:
    canvas.text(_LEFT, 168, f"Last step: {readings.last_step(view, flows)}")
    colours = {"Grid": _BLUE, "Solar used": _ORANGE}
    gauges = readings.gauges(view, flows)
    for row, gauge in enumerate(gauges):
        left, bottom, width = _LEFT + 80, 138 - min(24, 144 // len(gauges)) * row, 150
        canvas.text(_LEFT, bottom + 3, gauge.name, MUTED)
        canvas.box(left, bottom, width, 15, FAINT)
        canvas.box(left, bottom, width * gauge.share, 15, colours.get(gauge.name, _GREEN))
        canvas.text(left + width + 10, bottom + 3, gauge.caption)


def _draw_lines(canvas: Canvas, lines: list[readings.Gauge]) -> None:
    """Three to a row, as a node's lines are."""
    if lines:
        canvas.text(_RIGHT, 514, "Lines: current against limit")
    for k, line in enumerate(lines):
        left, bottom, width = _RIGHT + 132 * (k % 3), 490 - 18 * (k // 3), 128
        canvas.box(left, bottom, width, 15, FAINT)
        canvas.box(left, bottom, width * line.share, 15, _FULL if line.share > 0.99 else _PALE_BLUE)
        name = line.name.replace(" line", "")
        canvas.text(left + 3, bottom + 4, name if len(name) < 24 else f"…{name[-22:]}", size=10)


def _draw_cars(canvas: Canvas, view: View, height: int) -> None:
    """A dot for each car, which moves left as time passes and down as it charges."""
    hours, need = view.hours_to_departure, view.need_kwh
    x_ticks = 3.0 * np.arange(5) * 2 ** np.ceil(np.log2(max(hours.max() / 12, 1)))
    y_ticks = 10.0 * np.arange(5) * 2 ** np.ceil(np.log2(max(need.max() / 40, 1)))
    chart = Chart(_RIGHT, 84, _COLUMN, height, x_ticks, y_ticks)
    chart.draw_grid(canvas, f"Cars: {readings.cars(view)}", "{:g} h")
    canvas.text(_RIGHT + _COLUMN / 2, 46, "Need in kWh, against time left", MUTED, align=0.5)

    gain_kw = view.station.charger_kw * view.station.efficiency
    reach = min(y_ticks[-1] / gain_kw, x_ticks[-1])
    too_late = [0, reach, reach, 0], [0, reach * gain_kw, y_ticks[-1], y_ticks[-1]]
    canvas.fill(*chart.at(*too_late), _PALE_RED)

    full, short = readings.full(view), readings.short(view)
    kinds = (
        ("full", full, _GREEN),
        ("can finish", view.present & ~full & ~short, _BLUE),
        ("cannot finish", short, _RED),
    )
    for column, (name, cars, colour) in enumerate(kinds):
        canvas.dots(*chart.at(hours[cars], need[cars]), colour)
        left = _RIGHT + (6, 110, 256)[column]
        canvas.dots([left], 23, colour)
        canvas.text(left + 11, 18, f"{int(cars.sum()):,} {name}")
