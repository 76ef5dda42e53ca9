"""One site's data, and any run of its days as a single episode in the paper's setting."""

import calendar
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import pandas as pd

from ev_gym import data
from ev_gym._util.checks import check_choice
from ev_gym.data import benchmark
from ev_gym.data.tariffs import TARIFFS
from ev_gym.errors import DataError, DataWarning, OptionError
from ev_gym.experiments.reproduce.paper import SITES
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.registry import options_of
from ev_gym.scenario.diagnostics import StationWarning
from ev_gym.scenario.forecasts import HISTORY_DAYS
from ev_gym.scenario.timeline import zone_name
from ev_gym.sites import ACN_ZONE
from ev_gym.splits import SPLITS, Period
from ev_gym.task import sort_options

SETTING = {"timezone": "UTC", "clock": "utc", "step_minutes": 60, "max_stay_hours": None}
"""The options of `gym.make` under which the paper's savings come out."""

CHANGEABLE = (
    *("grid_kw", "charger_kw", "efficiency", "pv_area_m2", "pv_efficiency", "unmet_eur_per_kwh"),
    *("step_minutes", "max_stay_hours", "price_model"),
)

Track = Callable[[Sequence[Any]], Iterable[Any]]
"""Wraps a sequence of runs, to show progress."""

_BENCHMARK = {
    "sessions": "the benchmark's (ACN-Data)",
    "prices": "the benchmark's (Dutch, where the paper's are Spanish)",
    "irradiance": "the benchmark's (San Diego, where the paper's is Madrid)",
}


class PaperInputs:
    """The data given for a site, with the benchmark's for any that is not. Days are UTC days.

    Args:
        site: `"caltech"` or `"jpl"`, which sets the chargers' power and the default periods.
        given: Any of `gym.make`'s `sessions`, `prices`, `irradiance` and their time zones. Each
            of the three is a path, or what `ev_gym.data.read_*` returned.
        changes: Options from `CHANGEABLE`, in place of the paper's.
    """

    def __init__(
        self, site: str, given: Mapping[str, Any], changes: Mapping[str, Any] | None = None
    ) -> None:
        check_choice("site", site, tuple(SITES))
        self.site, self.paper, self.changes = site, SITES[site], dict(changes or {})
        if fixed := [name for name in self.changes if name not in CHANGEABLE]:
            raise OptionError(
                f"{fixed[0]!r} cannot be changed in the paper's experiments: "
                f"use one of {', '.join(CHANGEABLE)}."
            )
        self._id = f"EVStation-{self.paper.name}-v0"
        self.station = sort_options({**options_of(self._id), **SETTING, **given, **self.changes})[0]
        self._given = given
        self._warned: set[str] = set()

        self.sessions: pd.DataFrame
        if "sessions" in given:
            self.sessions = self._read("sessions", "timezone")
        else:
            self.sessions = benchmark.benchmark_sessions(site)
        if self.sessions.empty:
            raise DataError("There are no sessions: pass some, or leave --sessions out.")
        self._arrival_days = self.sessions["arrival"].dt.tz_convert("UTC").dt.date
        own = [(self._arrival_days.min(), self._arrival_days.max())]
        spans = own if "sessions" in given else [span for s in SPLITS.values() for span in s]
        ranges = (pd.date_range(first, last, unit="s") for first, last in spans)
        days = sorted(day for each in ranges for day in each.date)
        counts = self._arrival_days.value_counts()
        self.arrivals: pd.Series[int] = counts.reindex(days, fill_value=0)
        """How many cars came on each day that was recorded."""

    def describe(self, *, solar: bool) -> dict[str, str]:
        """Where each kind of data comes from."""
        kinds = [kind for kind in _BENCHMARK if solar or kind != "irradiance"]
        sources = {kind: self._given.get(kind, _BENCHMARK[kind]) for kind in kinds}
        return {kind: "your file" if _is_read(s) else str(s) for kind, s in sources.items()}

    @property
    def currency(self) -> str:
        """The name of the prices' money."""
        return str(self._prices.attrs.get("currency", self.station.currency))

    def arrivals_in(self, period: Period) -> "pd.Series[int]":
        """The part of `arrivals` within a period."""
        days = self.arrivals.index
        return self.arrivals[(days >= period[0]) & (days <= period[1])]

    def sessions_in(self, period: Period) -> pd.DataFrame:
        """The sessions that arrive within a period."""
        chosen: pd.Series[bool] = self._arrival_days.between(*period)
        return self.sessions[chosen]

    def usual_period(self) -> Period:
        """The paper's period if any car came in it, and otherwise all that was recorded."""
        if self.arrivals_in(self.paper.period).any():
            return self.paper.period
        return self.arrivals.index[0], self.arrivals.index[-1]

    def nothing_in(self, what: str, flag: str) -> DataError:
        """The error for a period without sessions."""
        return DataError(
            f"There are no sessions in {what}: choose {flag} where there are some, between "
            f"{self.arrivals.index[0]} and {self.arrivals.index[-1]}, or pass other --sessions."
        )

    def bench(self, period: Period, *, solar: bool) -> Bench:
        """The cars that arrive in a period, at least one, as episode 0 of a bench.

        The episode runs from the first car's day until the last has left, so that days without
        cars at either end, which cost nothing, need no prices.
        """
        arrivals = self.arrivals_in(period)
        first, last = arrivals.index[arrivals > 0][[0, -1]]
        options: dict[str, Any] = SETTING | self.changes | {"days": (last - first).days + 1}
        options |= {"sessions": self.sessions_in(period), "prices": self._prices}
        options |= {"irradiance": self._irradiance} if solar else {"pv_area_m2": 0}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            # The files' gaps were reported when they were read, with their names and lines.
            warnings.filterwarnings("ignore", ".* (has|follows) a gap", DataWarning)
            # The station is the paper's, and the tables report what it cuts.
            warnings.filterwarnings("ignore", "(?!.*unmet_eur_per_kwh)", StationWarning)
            bench = Bench(self._id, (first, last), **options)
            _ = bench.env  # it loads the data again, with the same warnings
        for each in caught:
            text = str(each.message)
            if each.category is StationWarning:  # each month has its own highest price
                text = re.sub(r"[\d.,]+", "", text)
            if text not in self._warned:
                self._warned.add(text)
                warnings.warn(each.message, stacklevel=2)
        return bench

    def load(self, *, solar: bool) -> None:
        """Read the series now, so that a bad file is not taken for a period without data."""
        _ = self._prices, solar and self._irradiance

    @cached_property
    def _prices(self) -> Any:
        source = self._given.get("prices")
        if source is None:
            return benchmark.benchmark_prices()
        if isinstance(source, str) and source in TARIFFS:  # its hours are the station's, not UTC
            own = zone_name(pd.DatetimeIndex(self.sessions["arrival"]))
            first = self._arrival_days.min() - timedelta(HISTORY_DAYS + 2)
            last = self.sessions["departure"].max().date() + timedelta(3)
            zone = self._given.get("timezone") or own or ACN_ZONE
            return TARIFFS[source].prices(first, last, zone)
        return self._read("prices", "prices_timezone")

    @cached_property
    def _irradiance(self) -> Any:
        if "irradiance" not in self._given:
            return benchmark.benchmark_irradiance()
        return self._read("irradiance", "irradiance_timezone")

    def _read(self, kind: str, zone_option: str) -> Any:
        source = self._given[kind]
        if not _is_read(source):
            source = getattr(data, f"read_{kind}")(source, timezone=self._given.get(zone_option))
        if (minutes := source.attrs.get("source_minutes", 60)) < 60:
            warnings.warn(
                f"The paper's model is hourly, so the {minutes:g}-minute values of {kind} are "
                "averaged. To keep them, use `ev-gym evaluate` with the option price_minutes.",
                DataWarning,
                stacklevel=2,
            )
        return source


def _is_read(source: object) -> bool:
    return isinstance(source, pd.DataFrame | pd.Series)


def covered(inputs: PaperInputs, periods: Mapping[str, Period], *, solar: bool) -> dict[str, Bench]:
    """A bench for each named period that the series cover, and a warning about the others."""
    inputs.load(solar=solar)
    benches, errors = {}, {}
    for name, period in periods.items():
        try:
            benches[name] = inputs.bench(period, solar=solar)
        except DataError as error:
            errors[name] = error
    if errors:
        first = next(iter(errors.values()))
        if not benches:
            raise first
        warnings.warn(f"Left out {_listed(list(errors))}. {first}", DataWarning, stacklevel=2)
    return benches


def parse_months(text: str) -> Period:
    """The days of `YYYY-MM`, or of `YYYY-MM:YYYY-MM` with both ends included."""
    month = r"\s*((?:19|2\d)\d\d)-(0?[1-9]|1[0-2])\s*"
    found = re.fullmatch(f"{month}(?::{month})?", text)
    if not found:
        raise OptionError(f"{text!r} names no months: write 2019-01, or 2019-01:2019-03.")
    first = date(int(found[1]), int(found[2]), 1)
    last = date(int(found[3] or found[1]), int(found[4] or found[2]), 1)
    if last < first:
        raise OptionError(f"The months {text!r} end before they start: swap them.")
    return whole_months((first, last))


def whole_months(period: Period) -> Period:
    """A period, widened to the first and last day of its months."""
    first, last = period
    return first.replace(day=1), last.replace(day=calendar.monthrange(last.year, last.month)[1])


def recorded_months(inputs: PaperInputs, period: Period | None) -> dict[str, Period]:
    """A month that was not recorded must not pass for a month without cars."""
    first, last = period or inputs.usual_period()
    starts = pd.date_range(first.replace(day=1), last, freq="MS", unit="s").date
    months = {f"{start:%Y-%m}": whole_months((start, start)) for start in starts}
    recorded = {f"{day:%Y-%m}" for day in inputs.arrivals.index}
    absent = [name for name in months if name not in recorded]
    if len(absent) == len(months):
        raise inputs.nothing_in(_listed(absent), "--months")
    if absent and period:
        message = f"Left out {_listed(absent)}, which the sessions do not cover."
        warnings.warn(message, DataWarning, stacklevel=3)
    return {name: days for name, days in months.items() if name in recorded}


def _listed(names: list[str]) -> str:
    """A few names in full, or many by their number and ends."""
    if len(names) <= 4:
        return ", ".join(names)
    return f"{names[0]}, {names[-1]} and {len(names) - 2} between them"
