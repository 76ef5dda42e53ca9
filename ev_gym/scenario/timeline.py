"""The station's hours, and how a series of prices or sun is matched to them."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym.errors import OptionError
from ev_gym.observation import FORECAST_HOURS
from ev_gym.scenario.forecasts import HISTORY_DAYS, mean_of_known
from ev_gym.splits import Period

HISTORY_HOURS = 24 * (HISTORY_DAYS + 1)


def seconds(times: "pd.DatetimeIndex | pd.Series[pd.Timestamp]") -> Floats:
    """Seconds since 1970 in UTC, or on the wall clock for naive times. NaN for NaT."""
    stamps = pd.DatetimeIndex(times)
    naive = stamps.tz_convert(None) if stamps.tz else stamps
    elapsed: Floats = (naive.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return elapsed


def each_day(periods: Iterable[Period]) -> Array:
    """The days of some periods, as `datetime64`."""
    return np.concatenate([np.arange(np.datetime64(a), np.datetime64(b) + 1) for a, b in periods])


def midnights_of(first: date, last: date, zone: str) -> Floats:
    """The `seconds` at which the days from `first` to `last` begin."""
    days = pd.date_range(first, last, unit="s")
    return seconds(days.tz_localize(zone, np.ones(len(days), bool), "shift_forward"))


def zone_name(times: pd.DatetimeIndex) -> str | None:
    """The place whose wall clock the times are on. None for UTC and other fixed offsets."""
    fixed = times.tz is None or times.tz.utcoffset(None) is not None
    return None if fixed else str(times.tz)


def _wall_hours(times: pd.DatetimeIndex) -> Ints:
    return (seconds(times.tz_localize(None)) // 3600).astype(np.int64)


@dataclass(frozen=True)
class Matched:
    """A series on the station's timeline. NaN stands where it has no value."""

    values: Floats
    """One value for each of the timeline's hours, and for the 24 after its end."""
    daily: Floats
    """The series with exactly 24 hours to each day, history included, to make forecasts from."""
    places: Ints
    """Where in `daily` each of `values` lies."""

    def path(self, forecast: Floats) -> Floats:
        """For each hour, itself and the next 24 of a forecast that is laid out like `daily`."""
        targets = np.lib.stride_tricks.sliding_window_view(self.places, FORECAST_HOURS + 1)
        now = targets[:, :1]
        # Before the clocks go forward, the last hour ahead is 25 wall-clock hours away, and its
        # forecast would use an hour that is still to come. It takes the forecast of a day before.
        return forecast[np.where(targets - now > 24, targets - 24, targets)]


class Timeline:
    """Elapsed hours from the local midnight that begins `first_day`."""

    def __init__(self, first_day: date, last_day: date, zone: str, overrun_hours: int) -> None:
        self.zone = zone
        midnights_s = midnights_of(first_day, last_day + timedelta(1), zone)
        self.origin_s = float(midnights_s[0])
        self.midnights_s = midnights_s - self.origin_s
        if (self.midnights_s % 3600).any():
            raise OptionError(f"{zone} shifts by part of an hour: pass a zone of fixed offset.")
        self.size = int(self.midnights_s[-1] // 3600) + overrun_hours
        elapsed = np.arange(-HISTORY_HOURS, self.size + FORECAST_HOURS)
        stamps = (self.origin_s + 3600 * elapsed).astype("datetime64[s]")
        self._times = pd.DatetimeIndex(stamps, tz="UTC").tz_convert(zone)
        self._wall = _wall_hours(self._times)
        self.times = self._times[HISTORY_HOURS : HISTORY_HOURS + self.size]
        """The start of each hour."""
        self.wall_hours = self._wall[HISTORY_HOURS : HISTORY_HOURS + self.size]
        """Each hour, counted from 1970 on the wall clock."""

    def wall_hours_ahead(self) -> Ints:
        """For each hour, the `wall_hours` of itself and of the 23 that follow it."""
        windows = np.lib.stride_tricks.sliding_window_view(self._wall, FORECAST_HOURS)
        return windows[HISTORY_HOURS:][: self.size]

    def match_parts(
        self, series: "pd.Series[float]", clock: str, parts: int, *, follows_sun: bool
    ) -> list[Matched]:
        """Match each of an hour's `parts` as a series of its own, by time-weighted means."""
        minutes, index = series.attrs.get("minutes", 60), pd.DatetimeIndex(series.index)
        if minutes == 60 and parts == 1:
            return [self._match(series, clock, follows_sun=follows_sun)]
        stamps_s = seconds(index)
        if series.attrs.get("typical_year") or self._is_elsewhere(index, clock):
            on_the_hour_s = stamps_s[0] - seconds(index[:1].tz_localize(None))[0] % 3600
        else:
            on_the_hour_s = stamps_s[0] - (stamps_s[0] - self.origin_s) % 3600
        cells = ((stamps_s - on_the_hour_s) // 300).astype(np.int64)[:, None] + np.arange(
            minutes // 5
        )
        values = np.full(12 * (cells.max() // 12 + 1), np.nan)  # one for every five minutes
        values[cells] = np.asarray(series, np.float64)[:, None]
        means = mean_of_known(values.reshape(-1, parts, 12 // parts))  # the reader warned of gaps
        starts = (on_the_hour_s + 3600 * np.arange(len(means))).astype("datetime64[s]")
        hours = pd.DatetimeIndex(starts, tz="UTC").tz_convert(index.tz)
        matched = []
        for column in means.T:
            part = pd.Series(column, hours)
            part.attrs = series.attrs
            matched.append(self._match(part, clock, follows_sun=follows_sun))
        return matched

    def _is_elsewhere(self, index: pd.DatetimeIndex, clock: str) -> bool:
        return clock == "wall" and zone_name(index) not in (None, self.zone)

    def _match(self, series: "pd.Series[float]", clock: str, *, follows_sun: bool) -> Matched:
        """Match an hourly series: by wall clock if it is from another place, else by instant."""
        index = pd.DatetimeIndex(series.index)
        numbers = np.asarray(series, np.float64)
        wall_places = self._wall[HISTORY_HOURS:] - self._wall[0]
        if series.attrs.get("typical_year"):
            values = self._from_typical_year(index, numbers, clock)
        elif self._is_elsewhere(index, clock):
            daily = self._by_wall_clock(seconds(index), _wall_hours(index), numbers)
            return Matched(daily[wall_places], daily, wall_places)
        else:
            values = self._by_instant(seconds(index), numbers)
        if clock == "wall" and not follows_sun:  # prices keep to the wall clock, the sun does not
            daily = self._by_wall_clock(seconds(self._times), self._wall, values)
            return Matched(values[HISTORY_HOURS:], daily, wall_places)
        return Matched(values[HISTORY_HOURS:], values, np.arange(HISTORY_HOURS, len(values)))

    def _by_instant(self, stamps_s: Floats, numbers: Floats) -> Floats:
        """Where the two grids are part of an hour apart, take the time-weighted mean."""
        hours = (stamps_s - (self.origin_s - 3600 * HISTORY_HOURS)) / 3600
        late = float(hours[0] % 1)
        spread = _spread(np.floor(hours).astype(np.int64) + 1, numbers, len(self._times) + 1)
        return spread[1:] * (1 - late) + spread[:-1] * late if late else spread[1:]

    def _by_wall_clock(self, stamps_s: Floats, wall: Ints, numbers: Floats) -> Floats:
        """A repeated hour takes the mean of the two, and a skipped one the hour before."""
        before_skip = np.flatnonzero((np.diff(wall) == 2) & (np.diff(stamps_s) == 3600))
        places = np.concatenate([wall, wall[before_skip] + 1]) - self._wall[0]
        numbers = np.concatenate([numbers, numbers[before_skip]])
        return _spread(places, numbers, int(self._wall[-1] - self._wall[0]) + 1)

    def _from_typical_year(self, index: pd.DatetimeIndex, numbers: Floats, clock: str) -> Floats:
        """Match by date and standard time, or under the UTC clock by date and instant."""
        offset = standard_offset(self._times[HISTORY_HOURS] if clock == "wall" else index[0])
        year = _spread(_hour_of_year(index, standard_offset(index[0])), numbers, 8760)
        return year[_hour_of_year(self._times, offset)]


def standard_offset(time: pd.Timestamp) -> timedelta:
    """The smaller of the zone's offsets from UTC in January and in July."""
    seasons = (pd.Timestamp(time.year, month, 15).tz_localize(time.tz) for month in (1, 7))
    return min(season.utcoffset() or timedelta(0) for season in seasons)


def _hour_of_year(times: pd.DatetimeIndex, offset: timedelta) -> Ints:
    """The hour of a 365-day year, in which 29 February is the 28th."""
    local = times.tz_convert(None) + offset
    day = np.asarray(local.day_of_year, np.int64) - 1
    hours: Ints = 24 * (day - (local.is_leap_year & (day >= 59))) + np.asarray(local.hour)
    return hours


def _spread(places: Ints, numbers: Floats, size: int) -> Floats:
    """An array with the mean of the numbers that fall on each place, and NaN where none does."""
    inside = (places >= 0) & (places < size)
    count = np.bincount(places[inside], minlength=size)
    total = np.bincount(places[inside], numbers[inside], minlength=size)
    mean: Floats = total / np.where(count > 0, count, np.nan)
    return mean
