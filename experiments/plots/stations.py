"""Draws generated stations beside real ones. Of a real station, only aggregates are shown."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, NullFormatter

from ev_gym.baselines import FCFS
from ev_gym.experiments.plots import episode
from ev_gym.experiments.plots.window import window
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.registry import ANY, is_site_file
from ev_gym.scenario.generated.traffic import KINDS

GARAGES = ("EVStation-Caltech-Garage-v0", "EVStation-JPL-Garage-v0")

_COLOURS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7", "#d55e00")
_PAIRS = (
    ("Sessions a day", "kWh a session"),
    ("Median stay, hours", "Charging time at full power ÷ stay"),
    ("Mean hour of arrival", "Share of arrivals at weekends"),
)
"""The figures that are drawn against each other. The first three have logarithmic axes."""


def draw(sites: Sequence[str], credit: str = "") -> Figure:
    """The listed stations of `train`, beside the scored days of some ids or site files."""
    real = {_name(site): _cars(Bench(site)) for site in sites}
    bench = Bench(ANY, "train")
    made = [_cars(bench, [number]) for number in bench.scenario.tiling]
    figure = Figure(figsize=(14, 12.5), dpi=100, layout="constrained")
    grid = figure.add_gridspec(4, height_ratios=(1.5, 1, 1, 1.7))
    weeks, own, others, all_of_them = (figure.add_subfigure(grid[row]) for row in range(4))
    shown = [_example(bench, kind) for kind in KINDS]
    _weeks(weeks, bench, shown)
    generated = {kind: made[number] for kind, number in zip(KINDS, shown, strict=True)}
    _densities(own, "The same generated stations: stay against arrival", generated)
    _densities(others, "Real stations", {f"{k}  {n}": real[n] for k, n in enumerate(real, 1)})
    _spread(all_of_them, made, list(real.values()))
    figure.supxlabel(credit, fontsize=9, wrap=True, parse_math=False)
    return figure


def _name(site: str) -> str:
    return Path(site).stem if is_site_file(site) else site.removeprefix("EVStation-")[:-3]


def _example(bench: Bench, kind: str) -> int:
    """Of a kind's busier stations, the one with most of a sun, a building and a changing cap."""

    def parts(number: int) -> int:
        hours = bench.scenario.hours_of(number)
        return sum(int(np.ptp(hours[f"{name}_kwh"]) > 0) for name in ("solar", "load", "cap"))

    by_cars = bench.episodes_by_cars()
    own = by_cars[np.asarray(bench.scenario.kinds)[by_cars] == kind]
    return int(max(own[len(own) // 2 :], key=parts))


def _cars(bench: Bench, episodes: Sequence[int] | None = None) -> pd.DataFrame:
    """A row a car of some episodes, by default of all. `attrs["days"]` counts their days."""
    scenario, tables = bench.scenario, []
    chosen = list(scenario.tiling if episodes is None else episodes)
    for number in chosen:
        cars = scenario.cars_of(number)
        midnight = pd.Timestamp(scenario.days[number]).tz_localize(
            scenario.zone, True, "shift_forward"
        )
        times = midnight + pd.to_timedelta(cars["arrival_s"], "s")
        kw = np.where(cars["max_kw"] > 0, cars["max_kw"], bench.station.charger_kw)
        columns = {
            "hour": times.hour + times.minute / 60,
            "weekend": times.day_of_week >= 5,
            "stay": (cars["departure_s"] - cars["arrival_s"]) / 3600,
            "kwh": cars["need_kwh"],
            "charging": cars["need_kwh"] / (bench.station.efficiency * kw),
        }
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables)
    table.attrs["days"] = int(scenario.episodes["days"][chosen].sum())
    return table


def _weeks(part: SubFigure, bench: Bench, numbers: Sequence[int]) -> None:
    part.suptitle("A generated station of each kind: its busiest week under FCFS", weight="bold")
    grid: Any = part.subplots(2, len(numbers), sharex="col", height_ratios=(2.6, 1))
    for (power, price), number, kind in zip(grid.T, numbers, KINDS, strict=True):
        shown = window(bench, bench.trace(FCFS(bench.station), number))
        episode.supply(power, bench, shown)
        rate = float(shown.view.demand_rate_eur_per_kw[0])
        power.set_title(f"{kind}, demand charge {rate:.0f}")
        price.stairs(shown.price_eur, color=episode.PRICE, baseline=None)
        days = [f"{day:%a}"[:2] for day in (shown.day + np.arange(7)).tolist()]
        price.set_xticks(24 * np.arange(7) + 12, days)
        price.set(xlim=(0, 168), ylim=(0, 1.15 * shown.price_eur.max()))
    grid[0, 0].set_ylabel("kW")
    grid[1, 0].set_ylabel("Price a kWh")
    found = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in grid[0])
    lines = {name: line for pairs in found for line, name in pairs}
    part.legend(lines.values(), lines, loc="outside lower center", ncols=5, frameon=False)


def _densities(part: SubFigure, title: str, stations: dict[str, pd.DataFrame]) -> None:
    part.suptitle(title, weight="bold")
    row = part.subplots(1, len(stations), sharey=True, squeeze=False)[0]
    for axes, (name, cars) in zip(row, stations.items(), strict=True):
        counts = np.histogram2d(cars["stay"].clip(upper=24), cars["hour"], [np.arange(25)] * 2)[0]
        axes.pcolormesh(np.sqrt(counts * (counts > 1)), cmap="Blues")  # no single record shows
        axes.set_title(name, parse_math=False)
        axes.set(xlabel="Hour of arrival", xticks=range(0, 25, 6), yticks=range(0, 25, 6))
    row[0].set_ylabel("Stay, hours")


def _figures(cars: pd.DataFrame) -> list[float]:
    """Those that `_PAIRS` names. The hour is a mean around the clock."""
    hour = np.angle(np.exp(2j * np.pi / 24 * cars["hour"].to_numpy()).sum()) * 12 / np.pi % 24
    size, share = len(cars) / cars.attrs["days"], cars["charging"].sum() / cars["stay"].sum()
    return [size, cars["kwh"].mean(), cars["stay"].median(), share, hour, cars["weekend"].mean()]


def _spread(part: SubFigure, made: list[pd.DataFrame], real: list[pd.DataFrame]) -> None:
    part.suptitle(f"{len(made)} generated stations, and the real ones by number", weight="bold")
    points, marks = (np.array([*map(_figures, side)]).reshape(-1, 3, 2) for side in (made, real))
    row: Sequence[Axes] = part.subplots(1, len(_PAIRS), squeeze=False)[0]
    for k, (axes, (across, up)) in enumerate(zip(row, _PAIRS, strict=True)):
        for j, (kind, colour) in enumerate(zip(KINDS, _COLOURS, strict=True)):
            x, y = points[j :: len(KINDS), k].T
            axes.scatter(x, y, 22, colour, alpha=0.7, lw=0, label=kind)
        for number, (x, y) in enumerate(marks[:, k], 1):
            axes.scatter(x, y, 150, "black")
            axes.text(x, y, str(number), color="white", ha="center", va="center_baseline")
        axes.set(xlabel=across, ylabel=up, xscale="log" if k < 2 else "linear")
    row[0].set_yscale("log")
    for axis in (row[0].xaxis, row[0].yaxis, row[1].xaxis):
        axis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axis.set_major_formatter("{x:g}")
    dots = row[0].get_legend_handles_labels()
    part.legend(*dots, loc="outside lower center", ncols=len(KINDS), frameon=False, markerscale=2)
