"""Sets synthetic days beside real ones, as the environment and the reference policies meet them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import ks_2samp

from ev_gym._util.arrays import Floats
from ev_gym.experiments.policies.loading import make_policy
from ev_gym.experiments.scoring.evaluation import Bench, summarize
from ev_gym.splits import Split

SITES = ("Caltech", "JPL")

_POLICIES = {
    **{name: name for name in ("random", "edf", "llf", "cheapest-hours")},
    # Fixed settings, since the defaults are tuned to one side of the comparison
    "mpc": "mpc,interval=1",
    "robust-mpc": "robust-mpc,budget=1,interval=1",
}
_KINDS = {"real": ("", "#0072b2"), "synthetic": ("-Synthetic", "#d55e00")}
_HISTOGRAMS = {
    "arrival_hour": ("Arrivals", "hour of day", np.arange(0, 24.1, 0.5)),
    "stay_hours": ("Stays", "hours", np.arange(0, 24.1, 0.5)),
    "kwh": ("Energy", "kWh (the last bar holds all above)", np.arange(0, 62.1, 2)),
}


@dataclass(frozen=True, eq=False)
class Sample:
    """One id's days of a split."""

    cars: pd.DataFrame
    price_eur_per_mwh: Floats
    """The first 24 hours of each day, one day a row."""
    solar_kw: Floats
    scores: dict[str, float]
    gap_percent: float
    """How far the oracle's objective lies under FCFS's."""

    def figures(self) -> dict[str, Any]:
        """The means of the sessions, prices and sun, and the policies' `scores`, by name."""
        days = len(self.solar_kw)
        return {
            "sessions_per_day": len(self.cars) / days,
            "kwh_per_day": float(self.cars["kwh"].sum()) / days,
            "mean_stay_hours": float(self.cars["stay_hours"].mean()),
            "mean_price_eur_per_mwh": float(self.price_eur_per_mwh.mean()),
            "daily_price_range_eur_per_mwh": float(np.ptp(self.price_eur_per_mwh, axis=1).mean()),
            "solar_kwh_per_day": float(self.solar_kw.sum()) / days,
            "oracle_saving_percent": self.gap_percent,
            "scores": self.scores,
        }


def collect(
    split: Split = "train", progress: Callable[[float], object] = lambda _: None
) -> dict[str, dict[str, Sample]]:
    """Each site's real and synthetic days. `progress` is told each share of the work done."""
    return {
        site: {
            kind: _sample(Bench(f"EVStation-{site}{suffix}-v0", split), progress)
            for kind, (suffix, _) in _KINDS.items()
        }
        for site in SITES
    }


def _sample(bench: Bench, progress: Callable[[float], object]) -> Sample:
    scenario = bench.scenario
    cars = np.concatenate([scenario.cars_of(episode) for episode in scenario.tiling])
    # An episode of 23 hours ends early, so each day is read from the scenario's own hours.
    first_hours = scenario.episodes["first_step"][scenario.tiling] // bench.station.steps_per_hour
    hours = scenario.hours[first_hours[:, None] + np.arange(24)]
    totals = {}
    for name, text in _POLICIES.items():
        totals[name] = summarize(bench.run(make_policy(text, bench.env)))
        progress(1 / (len(SITES) * len(_KINDS) * len(_POLICIES)))
    fcfs, oracle = (totals["random"][f"{name}_objective_eur"] for name in ("fcfs", "oracle"))
    return Sample(
        cars=pd.DataFrame(
            {
                "arrival_hour": cars["arrival_s"] / 3600,
                "stay_hours": (cars["departure_s"] - cars["arrival_s"]) / 3600,
                "kwh": cars["need_kwh"],
            }
        ),
        price_eur_per_mwh=1000 * hours["price_eur"],
        solar_kw=hours["solar_kwh"] / bench.station.step_hours,
        scores={name: total["score"] for name, total in totals.items()},
        gap_percent=100 * (fcfs - oracle) / fcfs if fcfs else np.nan,
    )


def report(samples: dict[str, dict[str, Sample]]) -> dict[str, dict[str, Any]]:
    """For each site, both kinds' figures and the Kolmogorov–Smirnov distances between them."""

    def distance(pair: dict[str, Sample], column: str) -> float:
        real, made = (sample.cars[column] for sample in pair.values())
        return float(ks_2samp(real, made).statistic) if len(real) and len(made) else np.nan

    return {
        site: {
            **{kind: sample.figures() for kind, sample in pair.items()},
            "distance": {column: distance(pair, column) for column in _HISTOGRAMS},
        }
        for site, pair in samples.items()
    }


def draw(samples: dict[str, dict[str, Sample]]) -> Figure:
    """A row of sessions for each site, then the prices, the sun and each site's scores."""
    figure = Figure(figsize=(12, 9.5), dpi=100, layout="constrained")
    grid = figure.add_gridspec(len(samples) + 1, height_ratios=(1, 1, 1.15))
    *site_rows, last_row = (figure.add_subfigure(grid[row]) for row in range(grid.nrows))
    price_axes, solar_axes, *score_axes = last_row.subplots(1, 2 + len(samples))
    for (site, pair), row, scores in zip(samples.items(), site_rows, score_axes, strict=True):
        for axes, column in zip(row.subplots(1, 3), _HISTOGRAMS, strict=True):
            _draw_histogram(axes, site, pair, column)
        _draw_scores(scores, site, pair)
    for kind, sample in samples[SITES[0]].items():  # the sites share their prices and sun
        _draw_curves(price_axes, sample.price_eur_per_mwh, kind)
        _draw_curves(solar_axes, sample.solar_kw, kind)
    price_axes.set(title="Prices: mean, 10–90%", ylabel="EUR/MWh")
    solar_axes.set(title="Solar: mean, 10–90%", ylabel="kW")
    site_rows[0].axes[0].legend(frameon=False)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_histogram(axes: Axes, site: str, pair: dict[str, Sample], column: str) -> None:
    title, unit, edges = _HISTOGRAMS[column]
    for kind, sample in pair.items():
        counts, _ = np.histogram(sample.cars[column].clip(upper=edges[-1]), edges)
        style: dict[str, Any] = {"fill": True, "alpha": 0.4} if kind == "real" else {"lw": 1.6}
        axes.stairs(
            counts / len(sample.solar_kw), edges, color=_KINDS[kind][1], label=kind, **style
        )
    axes.set(title=f"{title}, {site}", xlabel=unit, ylabel="sessions a day", xlim=edges[[0, -1]])


def _draw_curves(axes: Axes, curves: Floats, kind: str) -> None:
    hours, colour = np.arange(24) + 0.5, _KINDS[kind][1]
    low, high = np.quantile(curves, [0.1, 0.9], axis=0)
    axes.fill_between(hours, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(hours, curves.mean(axis=0), color=colour)
    axes.set(xlabel="hour of day", xlim=(0, 24), xticks=range(0, 25, 6))


def _draw_scores(axes: Axes, site: str, pair: dict[str, Sample]) -> None:
    names = sorted(_POLICIES, key=pair["real"].scores.__getitem__)
    for shift, (kind, sample) in zip((0.2, -0.2), pair.items(), strict=True):
        scores = [sample.scores[name] for name in names]
        places = np.arange(len(names)) + shift
        axes.barh(places, scores, 0.38, color=_KINDS[kind][1])
        for place, score in zip(places, scores, strict=True):
            axes.text(np.fmax(score, 0), place, f" {score:z.0f}", va="center", fontsize=8)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(names)), names)
    axes.set(title=f"Scores, {site}", xlabel="FCFS 0, oracle 100", xlim=(None, 105))
