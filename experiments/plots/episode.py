"""Draws one episode under each of several policies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize, PowerNorm, TwoSlopeNorm
from matplotlib.figure import Figure

from ev_gym._util.arrays import Floats
from ev_gym.experiments.plots.window import Window, window
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.experiments.scoring.rollout import Rollout
from ev_gym.network import Network
from ev_gym.observation import FORECAST_HOURS

PRICE, SUN, GRID, CAP, STORE = "#5e3c99", "#e6a100", "#2b6cb0", "#c0392b", "#2e8b57"
_TARIFF_LEVELS, _MOST_LINES = 6, 18


def draw(bench: Bench, rollouts: Mapping[str, Rollout], day: str | None = None) -> Figure:
    """A column for each of `Bench.trace`'s rollouts: price, supply, any lines, and the cars.

    Of an episode that is longer than a week, it draws the week from `day`, or else the busiest.
    """
    station = bench.station
    windows = [window(bench, rollout, day) for rollout in rollouts.values()]
    first, days = windows[0].day, windows[0].days
    heights = [1, 1.2 + 0.3 * (days > 1), *[1.4] * (station.network is not None), 2.2]
    size = (2.2 + (4.2 if days == 1 else 5.6) * len(rollouts), 1.8 * sum(heights))
    figure = Figure(figsize=size, layout="constrained", dpi=110)
    grid: Any = figure.subplots(
        len(heights), len(rollouts), sharex=True, sharey="row", squeeze=False, height_ratios=heights
    )
    most_kw = max(float(abs(each.cars_kw).max(initial=1)) for each in windows)
    norm: Normalize = PowerNorm(0.5, 0, most_kw)
    if station.has_v2g:
        norm = TwoSlopeNorm(0, -most_kw, most_kw)
    for column, (name, rollout), shown in zip(grid.T, rollouts.items(), windows, strict=True):
        column[0].set_title(f"{name}\n{_totals(bench, rollout)}", parse_math=False)
        _price(column[0], bench, shown)
        supply(column[1], bench, shown)
        if station.network is not None:
            lines = _lines(column[2], station.network, shown)
        mesh = _cars(column[-1], bench, shown, norm)
        _time_axis(column[-1], shown)
    labels = (f"{station.currency}/MWh", "kW", "Cars, by arrival")
    for axes, label in zip(grid[[0, 1, -1], 0], labels, strict=True):
        axes.set_ylabel(label, parse_math=False)
    for axes in grid[:2, 0]:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.25 * (high - low))
        axes.legend(loc="upper left", fontsize=8, ncols=5, frameon=False, columnspacing=0.8)
    figure.colorbar(mesh, ax=grid[-1], label="Charging, kW", pad=0.01)
    if station.network is not None:
        figure.colorbar(lines, ax=grid[2], label="Current, % of limit", pad=0.01)
    episode, kinds = next(iter(rollouts.values())).episode, bench.scenario.kinds
    whole = int(bench.scenario.episodes["days"][episode])
    span = "" if kinds is None else f"station {episode} ({kinds[episode]}), "
    span += f"{days} days from " * (days > 1)
    rest = f". The totals are for all {whole:,} days of the run." * (whole > days)
    title = f"{bench.env_id}, {span}{first.item():%A} {first}{rest}"
    figure.suptitle(title, parse_math=False, wrap=True)
    return figure


def _totals(bench: Bench, rollout: Rollout) -> str:
    total = {name: values.sum() for name, values in rollout.flows.items()}
    demand = f" ({total['demand_eur']:,.2f} for the peak)" if "demand_eur" in total else ""
    money = f"{-total['reward']:,.2f} {bench.station.currency}{demand}"
    return f"{money}, {total['unmet_kwh']:.1f} kWh unmet"


def _time_axis(axes: Axes, shown: Window) -> None:
    hours = shown.edges[-1]
    axes.set_xlim(0, hours)
    if hours <= 48:
        axes.set_xticks(np.arange(0, hours + 1e-9, 6))
        axes.set_xlabel("Hours from local midnight")
        return
    days = np.arange(0, int(hours // 24) + 1, int(hours // 200) + 1)
    dates = (shown.day + days).tolist()
    axes.set_xticks(24 * days, [f"{day:%a}\n{day.day} {day:%b}" for day in dates])


def _price(axes: Axes, bench: Bench, shown: Window) -> None:
    """The forecast is the one seen at the start, and again every 24 hours."""
    per_hour, prices = bench.station.prices_per_hour, 1000 * shown.price_eur
    edges, hours = np.arange(len(prices) + 1) / per_hour, len(prices) // per_hour
    axes.stairs(prices, edges, baseline=None, color=PRICE, lw=1.6, label="price")
    if bench.task.price_model == "known":
        return
    steps = FORECAST_HOURS * bench.station.steps_per_hour
    view = shown.view[np.arange(0, len(shown.view.values), steps)]
    nominal = 1000 * view.price_forecast_eur_per_kwh.ravel()[: hours - 1]
    bound = 1000 * view.price_bound_eur_per_kwh.ravel()[: hours - 1]
    later = np.arange(1, hours + 1)
    axes.stairs(nominal, later, baseline=None, color=PRICE, ls="--", lw=1, label="forecast")
    axes.stairs(
        nominal + bound,
        later,
        baseline=nominal - bound,
        fill=True,
        color=PRICE,
        alpha=0.12,
        label="band",
    )


def supply(axes: Axes, bench: Bench, shown: Window) -> None:
    """Draw the power from the grid and the sun, with the building, the peak and a near cap."""
    station, kw, edges = bench.station, shown.kw, shown.edges
    axes.stairs(kw["grid_kwh"], edges, fill=True, color=GRID, label="grid")
    axes.stairs(shown.view.solar_kw, edges, color=SUN, lw=1.6, label="solar")
    if station.has_load:
        axes.stairs(kw["load_kwh"], edges, color="0.15", lw=1, label="building")
    if shown.view.demand_rate_eur_per_kw.any():
        axes.stairs(kw["peak"], edges, baseline=None, color=CAP, lw=1.4, label="peak so far")
    if kw["grid_kwh"].max() > 0.5 * shown.view.cap_kw.min():  # a far cap would flatten all else
        near = np.where(shown.view.cap_kw < 2 * kw["grid_kwh"].max(), shown.view.cap_kw, np.nan)
        axes.stairs(near, edges, baseline=None, color=CAP, ls="--", lw=1, label="cap")
    _shade_periods(axes, shown.price_eur, station.prices_per_hour)
    if station.has_battery:
        axes.stairs(kw["battery_kwh"], edges, color=STORE, lw=1.2, label="to battery")
    if station.export_eur_per_kwh is not None:
        axes.stairs(-kw["export_kwh"], edges, fill=True, color=GRID, alpha=0.4, label="export")


def _shade_periods(axes: Axes, price_eur: Floats, per_hour: int) -> None:
    """Prices with only a few levels are a tariff's. The dearer a period, the darker it is."""
    levels, level = np.unique(price_eur, return_inverse=True)
    if len(levels) <= _TARIFF_LEVELS:
        starts = np.flatnonzero(np.diff(level, prepend=-1))
        for start, end in zip(starts, [*starts[1:], len(level)], strict=True):
            alpha = 0.22 * level[start] / max(len(levels) - 1, 1)
            axes.axvspan(start / per_hour, end / per_hour, color=PRICE, alpha=alpha, lw=0, zorder=0)


def _lines(axes: Axes, network: Network, shown: Window) -> QuadMesh:
    """A row for each line, or of a large network for those that come nearest to their limits."""
    circuit, edges = shown.cars["circuit"].astype(np.int64), shown.edges
    percent = 100 * network.loading(circuit, shown.cars_kw.T).T
    names, rows = network.limits.names, np.arange(len(percent))
    if len(rows) > _MOST_LINES:  # by their cars, so that every policy shows the same lines
        rows = np.sort(np.argsort(-abs(network.limits.per_kw[circuit]).sum(0))[:_MOST_LINES])
    labels = [f"{names[k]}, {network.limits.amps[k]:.0f} A" for k in rows]
    axes.set_yticks(np.arange(len(rows)) + 0.5, labels, fontsize=7, parse_math=False)
    axes.set_ylim(len(rows), 0)
    places = np.arange(len(rows) + 1)
    return axes.pcolormesh(
        edges, places, percent[rows], cmap="OrRd", vmin=0, vmax=100, rasterized=True
    )


def _cars(axes: Axes, bench: Bench, shown: Window, norm: Normalize) -> QuadMesh:
    """A grey bar for each stay, coloured where the car charges."""
    cars, kw, edges = shown.cars, shown.cars_kw, shown.edges
    rows, arrival = np.arange(len(cars) + 1) + 0.5, cars["arrival_s"] / 3600
    stay = cars["departure_s"] / 3600 - arrival
    axes.barh(rows[:-1] + 0.5, stay, left=arrival, height=0.8, color="0.87", zorder=0)
    axes.set_ylim(max(len(cars), 1) + 0.5, 0.5)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if not len(cars):
        rows, kw = np.array([0.5, 1.5]), np.zeros((1, len(edges) - 1))
        axes.text(0.5, 0.5, "No car came", ha="center", transform=axes.transAxes)
    colours = "RdBu" if bench.station.has_v2g else "viridis_r"
    charging = np.ma.masked_where(abs(kw) < 0.01, kw)
    return axes.pcolormesh(edges, rows, charging, cmap=colours, norm=norm, rasterized=True)
