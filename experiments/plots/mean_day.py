"""Draws the mean day of a user's data, in which a shift or a wrong scale shows at once."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_FIRST, _SECOND = "#2b6cb0", "#e6a100"
_HOURS = np.arange(25)


def draw(data: "pd.DataFrame | pd.Series[float]", kind: str, unit: str) -> Figure:
    """Sessions by their hours of arrival and departure, or an hourly series by its hour."""
    figure = Figure(figsize=(7.5, 4), layout="constrained", dpi=110)
    axes = figure.subplots()
    if isinstance(data, pd.DataFrame):
        times = pd.DatetimeIndex(data["arrival"])
        days = (times[-1].date() - times[0].date()).days + 1 if len(times) else 1
        _sessions(axes, data, days)
    else:
        times = pd.DatetimeIndex(data.index)
        days = len(set(times.date))
        _series(axes, data, unit)
    axes.set_title(f"{kind.capitalize()}: the mean day, from {days:,} day{'s' * (days != 1)}")
    axes.axvline(12, color="0.4", linestyle=":", linewidth=1)
    axes.set(xlim=(0, 24), xticks=_HOURS[::3], xlabel=f"Hour of the day in {times.tz}")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _sessions(axes: Axes, sessions: pd.DataFrame, days: int) -> None:
    usual = f" (median need {sessions['kwh'].median():.3g} kWh)" if len(sessions) else ""
    lines = {"arrival": (f"Arrivals{usual}", _FIRST), "departure": ("Departures", _SECOND)}
    for role, (label, colour) in lines.items():
        cars = np.bincount(sessions[role].dt.hour, minlength=24) / days
        axes.stairs(cars, _HOURS, color=colour, linewidth=2, label=label)
    axes.set_ylabel("Cars in the hour")


def _series(axes: Axes, series: "pd.Series[float]", unit: str) -> None:
    by_hour = series.groupby(pd.DatetimeIndex(series.index).hour)
    low, high, mean = (
        each.reindex(_HOURS[:-1]).to_numpy()
        for each in (by_hour.quantile(0.1), by_hour.quantile(0.9), by_hour.mean())
    )
    axes.stairs(mean, _HOURS, baseline=None, color=_FIRST, linewidth=2, label="Mean")
    axes.bar(
        _HOURS[:-1], high - low, 1, low, align="edge", alpha=0.2, label="10th to 90th percentile"
    )
    axes.use_sticky_edges = False
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.set_ylabel(unit, parse_math=False)
