"""A figure for each experiment, drawn from its table."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ev_gym.experiments.reproduce import paper
from ev_gym.experiments.reproduce.budget import JUDGE_BUDGET, TradeOff

_POLICIES = {"fcfs": ("FCFS", "0.6"), "mpc": ("MPC", "#e6a100"), "optimal": ("Optimum", "#2b6cb0")}
_PRICE, _NOMINAL, _WORST = "#5e3c99", "#2b6cb0", "#c0392b"


def _figure(rows: int, columns: int = 1, height: float = 3.0, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, 0.5 + height * rows), layout="constrained", dpi=100)
    grid = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for axes in grid:
        axes.grid(axis="y", color="0.92")
        axes.set_axisbelow(True)
    return figure, grid


def credit(figure: Figure, text: str) -> None:
    """Say under a figure which data it shows."""
    figure.supxlabel(textwrap.fill(text, 150), fontsize=7, color="0.35", parse_math=False)


def title(site: object, solar: object) -> str:
    """A heading that names the site, and says whether it has solar."""
    return f"{paper.SITES[str(site)].name}, {'with' if solar else 'no'} solar"


def monthly(table: pd.DataFrame, currency: str) -> Figure:
    """A panel for each site and choice of solar. Hatching is the penalty for unmet energy."""
    panels = table.groupby(["site", "solar"])
    figure, grid = _figure(len(panels), height=2.7)
    for axes, ((site, solar), rows) in zip(grid, panels, strict=True):
        places = np.arange(len(rows))
        for shift, (name, (label, colour)) in enumerate(_POLICIES.items(), -1):
            cost, total = rows[f"{name}_eur"], rows[f"{name}_objective_eur"]
            axes.bar(places + 0.28 * shift, cost, 0.28, color=colour, label=label)
            if (short := (total - cost > 0.005).to_numpy()).any():
                axes.bar(
                    places[short] + 0.28 * shift,
                    (total - cost)[short],
                    0.28,
                    bottom=cost[short],
                    fill=False,
                    hatch="/////",
                    edgecolor=_WORST,
                    linewidth=0,
                    label="Penalty for unmet energy",
                )
        every = 1 + len(rows) // 30
        axes.set_xticks(places[::every], rows["month"][::every], rotation=45, ha="right", size=8)
        axes.set(ylabel=currency, title=title(site, solar))
        axes.set_ylim(top=axes.get_ylim()[1] * 1.15)
        handles, labels = axes.get_legend_handles_labels()
        once = dict(sorted(zip(labels, handles, strict=True), key=lambda entry: entry[0]))
        axes.legend(once.values(), once.keys(), frameon=False, fontsize=8, ncols=4, loc=1)
    return figure


def profile(table: pd.DataFrame, currency: str) -> Figure:
    """A panel for each site."""
    panels = table.groupby(["site", "solar"])
    figure, grid = _figure(len(panels))
    for axes, ((site, solar), rows) in zip(grid, panels, strict=True):
        start = np.datetime64(rows["time_utc"].iloc[0].removesuffix("Z"))
        edges = start + np.arange(len(rows) + 1) * np.timedelta64(1, "h")
        label, colour = _POLICIES["fcfs"]
        axes.stairs(rows["fcfs_kw"], edges, fill=True, color=colour, alpha=0.6, label=label)
        label, colour = _POLICIES["optimal"]
        axes.stairs(rows["optimal_kw"], edges, color=colour, lw=1.6, label=label)
        axes.set(ylabel="Grid power, kW", xlabel="UTC", xlim=edges[[0, -1]])
        axes.set_title(title(site, solar), loc="left")
        prices = axes.twinx()
        line = prices.stairs(rows["price_eur_per_mwh"], edges, baseline=None, label="Price")
        line.set(edgecolor=_PRICE, linestyle="--")
        prices.set_ylabel(f"{currency}/MWh", color=_PRICE)
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        handles = [*axes.get_legend_handles_labels()[0], line]
        axes.legend(
            handles=handles, frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98)
        )
    return figure


def budget(result: TradeOff, currency: str) -> Figure:
    """The one week in money, and the curve over all weeks in percent."""
    figure, (week, weeks) = _figure(1, 2, height=3.4)
    table, curve = result.table, result.curve
    kinds = {
        "nominal": ("Nominal", _NOMINAL),
        "worst_case": (f"Worst case for Γ = {JUDGE_BUDGET}", _WORST),
    }
    for shift, (name, (label, colour)) in zip((-0.2, 0.2), kinds.items(), strict=True):
        bars = week.bar(np.arange(len(table)) + shift, table[f"{name}_eur"], 0.4, color=colour)
        week.bar_label(bars, fmt="%.2f", fontsize=8)
        change = f"{name}_change_percent"
        weeks.plot(curve.index, curve[change], "o-", color=colour, ms=3, label=label)
        low, high = curve[f"{change}_low"], curve[f"{change}_high"]
        weeks.fill_between(curve.index, low, high, color=colour, alpha=0.2, lw=0)
    week.set_xticks(np.arange(len(table)), table.index)
    week.set(xlabel="The plan's Γ, hours", ylabel=currency, ymargin=0.1)
    week.set_title(f"The week from {result.week}, {result.sessions:,} sessions")
    weeks.axhline(0, color="0.3", lw=0.8)
    weeks.set(xlabel="The plan's Γ, hours", ylabel="Change from Γ = 0, %")
    intervals = ", with 95% intervals" if low.notna().any() else ""
    weeks.set_title(f"All weeks ({len(result.weeks)}){intervals}")
    weeks.legend(frameon=False, fontsize=9)
    return figure


def runtime(table: pd.DataFrame) -> Figure:
    """Medians and quartiles, beside the paper's times."""
    figure, (axes,) = _figure(1, height=3.2)
    theirs = 1000 * pd.Series(paper.SOLVE_SECONDS)
    axes.plot(theirs, "s--", color="0.5", label="The paper: Gurobi, on its laptop")
    for solver, rows in table.groupby("solver", sort=False):
        (line,) = axes.plot(rows["cars"], rows["median_ms"], "o-", label=solver)
        low, high = rows["lower_quartile_ms"], rows["upper_quartile_ms"]
        axes.fill_between(rows["cars"], low, high, color=line.get_color(), alpha=0.2, lw=0)
    axes.set(yscale="log", xticks=theirs.index, xlabel="Cars", ylabel="ms per problem")
    axes.set_title("CPU time to build and solve: median and quartiles")
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def bill(table: pd.DataFrame) -> Figure:
    """Each month's bill in its two parts, with a mark at the published one."""
    figure, (axes,) = _figure(1)
    months, energy = table["month"].tolist(), table["energy_usd"]
    axes.bar(months, energy, 0.6, color=_NOMINAL, label="Energy")
    axes.bar(
        months, table["demand_usd"], 0.6, bottom=energy, color="#e6a100", label="Demand charge"
    )
    axes.plot(months, table["published_usd"], "kD", label="Published")
    axes.set(ylabel="USD", ylim=(0, 1.25 * table["total_usd"].max() + 1))
    axes.set_title(f"{paper.SITES[table['site'].iloc[0]].name}: the least bill of each month")
    axes.legend(loc="upper left", ncols=3, frameon=False)
    return figure
