"""Time-of-use tariffs as a source of prices."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ev_gym._util.checks import check_number
from ev_gym._util.toml import check_keys
from ev_gym.errors import OptionError
from ev_gym.splits import parse_day

Rates: TypeAlias = Mapping[float, float] | Sequence[float]
"""A day's rates per kWh: `{hour at which a rate starts: rate}`, or a list of 24, 48 or 96 rates.

An hour may end in .25, .5 or .75.
"""
_DAYS = ("weekday", "weekend", "saturday", "sunday")


@dataclass(frozen=True, kw_only=True)
class Season:
    """Rates per kWh that hold from `start` (MM-DD) until the next season starts.

    `saturday` and `sunday` are by default as `weekend`, and that as `weekday`. Each is kept as a
    rate for each hour, or for each half or quarter of an hour where a rate starts within one.
    """

    weekday: Rates
    weekend: Rates | None = None
    saturday: Rates | None = None
    sunday: Rates | None = None
    start: str = "01-01"

    def __post_init__(self) -> None:
        _month_day(self.start)
        if self.weekend is None:
            object.__setattr__(self, "weekend", self.weekday)
        for name in _DAYS:
            if (rates := getattr(self, name)) is not None or name == "weekday":
                object.__setattr__(self, name, _spelt_out(name, rates))


@dataclass(frozen=True)
class Tariff:
    """Energy rates by season, day of the week and hour of the station's wall clock.

    The last of the year's `seasons` runs over New Year until the first one starts.
    `currency`, such as "USD", names the rates' money. `holidays` are priced as Sundays. Each is a
    date, or MM-DD for that day of every year.
    """

    seasons: Sequence[Season]
    currency: str | None = None
    holidays: Sequence[date | str] = ()

    def __post_init__(self) -> None:
        seasons = self.seasons if isinstance(self.seasons, Sequence) else ()
        if not seasons or not all(isinstance(season, Season) for season in seasons):
            raise OptionError("A Tariff takes a list of seasons: Tariff([Season(weekday=...)]).")
        if len({season.start for season in seasons}) < len(seasons):
            raise OptionError("Two seasons start on the same day: give each a start of its own.")
        object.__setattr__(self, "seasons", tuple(sorted(seasons, key=lambda s: s.start)))
        object.__setattr__(self, "holidays", _holidays(self.holidays))

    def _days(self) -> list[Any]:
        """The rates of each season's weekday, Saturday and Sunday."""
        days = ((s.weekday, s.saturday or s.weekend, s.sunday or s.weekend) for s in self.seasons)
        return [day for week in days for day in week]

    @property
    def minutes(self) -> int:
        """The longest of 60, 30 and 15 minutes within which no rate starts."""
        return 1440 // max(map(len, self._days()))

    @classmethod
    def from_tables(cls, seasons: Sequence[object]) -> Self:
        """The tariff that a site file writes out.

        Each of `seasons` is a dict with the fields of `Season`. A day is one rate, a list of
        rates, or a dict whose keys are times such as "07:30". The `holidays` of any count for all.
        """
        keys = ("start", *_DAYS, "holidays")
        tables = [check_keys("The tariff", season, keys, ["weekday"]) for season in seasons]
        days = [{key: _by_hour(table[key]) for key in _DAYS if key in table} for table in tables]
        starts = [table.get("start", Season.start) for table in tables]
        holidays = [day for table in tables for day in _holidays(table.get("holidays", ()))]
        made = [Season(start=start, **day) for start, day in zip(starts, days, strict=True)]
        return cls(made, holidays=holidays)

    def prices(self, first: date, last: date, zone: str) -> "pd.Series[float]":
        """The price per MWh of every hour from `first` to `last`, both included, in `zone`.

        A tariff with rates that start within an hour gives every half or quarter of an hour.
        """
        minutes = self.minutes
        hours = _intervals(parse_day(first), parse_day(last), zone, minutes)
        starts = [_month_day(season.start) for season in self.seasons]
        # Before the year's first season this is -1, which picks the last.
        season = np.searchsorted(starts, 100 * hours.month + hours.day, side="right") - 1
        rates = np.array([np.repeat(day, 1440 // minutes // len(day)) for day in self._days()])
        kind = np.maximum(hours.day_of_week.to_numpy() - 4, 0)
        if self.holidays:
            days, at = np.unique(hours.tz_localize(None).to_numpy("M8[D]"), return_inverse=True)
            kind[
                np.array([str(day).endswith(tuple(map(str, self.holidays))) for day in days])[at]
            ] = 2
        per_kwh = rates[3 * season + kind, (60 * hours.hour + hours.minute) // minutes]
        prices: pd.Series[float] = pd.Series(np.round(1000 * per_kwh, 9), hours)
        prices.attrs = {"minutes": minutes} | ({"currency": self.currency} if self.currency else {})
        return prices


def tariff_of(prices: object) -> Tariff | None:
    """The tariff that the option `prices` is, names or writes out, if any."""
    if isinstance(prices, Mapping) and "seasons" in prices:
        return Tariff.from_tables(prices["seasons"])
    if isinstance(prices, str):
        return TARIFFS.get(prices)
    return prices if isinstance(prices, Tariff) else None


def _by_hour(day: object) -> Any:
    if not isinstance(day, Mapping):
        return day if isinstance(day, list) else {0: day}
    rates: dict[float, object] = {}
    for key, rate in day.items():
        time = re.fullmatch(r"(\d\d?)(?::([0-5]\d))?", str(key))
        if time is None or isinstance(rate, Mapping):
            raise OptionError(f'A rate starts at {key!r}: write its time as in "07:30" = 0.25.')
        if (hour := int(time[1]) + int(time[2] or 0) / 60) in rates:
            raise OptionError(f"Two rates start at {key}: keep one of them.")
        rates[hour] = rate
    return rates


def _holidays(days: object) -> tuple[str, ...]:
    """Each as YYYY-MM-DD or MM-DD."""
    if not isinstance(days, list | tuple):
        raise OptionError('Write holidays as a list, such as ["12-25", "2025-04-21"].')
    yearly = [day for day in days if isinstance(day, str) and len(day) == 5]
    for day in yearly:
        _month_day(day, "A holiday cannot fall")
    return tuple(day if day in yearly else str(parse_day(day)) for day in days)


def _month_day(start: object, what: str = "A season cannot start") -> int:
    """Read MM-DD as the number MMDD."""
    try:
        if not (isinstance(start, str) and re.fullmatch(r"\d\d-\d\d", start)):
            raise ValueError
        day = date.fromisoformat(f"2000-{start}")
    except ValueError:
        raise OptionError(f"{what} on {start!r}: write the day as MM-DD.") from None
    return 100 * day.month + day.day


def _spelt_out(name: str, rates: Rates) -> tuple[float, ...]:
    """Spell out a day. Its last rate runs over midnight until its first one starts."""
    if isinstance(rates, Sequence | np.ndarray) and len(rates) in (24, 48, 96):
        rates = {24 * k / len(rates): rate for k, rate in enumerate(rates)}
    if not isinstance(rates, Mapping) or not rates:
        raise OptionError(
            f"{name} must map the hour at which each rate starts to the rate, "
            "such as {0: 0.10, 17: 0.30}, or list 24 rates."
        )
    for hour, rate in rates.items():
        check_number(f"An hour of {name}", hour, high=23.75)
        if hour % 0.25:
            raise OptionError(f"An hour of {name} is {hour}: start rates on a quarter of an hour.")
        check_number(f"The {name} rate per kWh at hour {hour}", rate, low=-1e6, high=1e6)
    length = next(each for each in (1, 0.5, 0.25) if not any(hour % each for hour in rates))
    return tuple(
        float(rates[max((start for start in rates if start <= hour), default=max(rates))])
        for hour in np.arange(0, 24, length)
    )


def _intervals(first: date, last: date, zone: str, minutes: int) -> pd.DatetimeIndex:
    """Every interval of the local days, of which one with a clock change has 23 or 25 hours."""
    if last < first:
        raise OptionError(f"The prices end on {last}, before they start on {first}: swap the days.")
    try:
        place = ZoneInfo(zone)
    except (KeyError, OSError, TypeError, ValueError):
        raise OptionError(f"Unknown time zone {zone!r}: use one like 'Europe/Madrid'.") from None
    start, end = (
        pd.Timestamp(day).tz_localize(place, ambiguous=True, nonexistent="shift_forward")
        for day in (first, last + timedelta(1))
    )
    return pd.date_range(start, end, freq=f"{minutes}min", inclusive="left")


TARIFFS: dict[str, Tariff] = {
    # Southern California Edison's energy rates of 1 March 2019 in US dollars, as in ACN-Sim's
    # sce_tou_ev_4_march_2019.json. The demand charge and holidays are left out.
    "sce-tou-ev-4": Tariff(
        [
            Season(
                start="06-01",
                weekday={8: 0.0925, 12: 0.26668, 18: 0.0925, 23: 0.05623},
                weekend={0: 0.05623},
            ),
            Season(
                start="10-01",
                weekday={8: 0.07492, 12: 0.0869, 18: 0.07492, 23: 0.06087},
                weekend={0: 0.06087},
            ),
        ],
        currency="USD",
    ),
}
"""The tariffs that `prices=` knows by name. Their money is not converted."""
