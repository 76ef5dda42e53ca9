"""What `history=True` shows: the station's last 28 days, and its drivers' habits.

A day's history holds only sessions that ended before that day began.
"""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_gym import observation as o
from ev_gym._util.arrays import Array, Bools, Floats, Floats32, Ints
from ev_gym._util.jit import compiled
from ev_gym.scenario.peaks import least_peak_kwh
from ev_gym.scenario.sources import Sources
from ev_gym.scenario.timeline import Timeline, each_day, seconds
from ev_gym.station import Station

GAP_DAYS = 7
"""In a user's sessions, this many days in a row without one are taken for a gap in the records."""
LEAD_DAYS = o.PAST_DAYS + GAP_DAYS


class Past(NamedTuple):
    """The cars of some days in order of arrival, and those days."""

    cars: Array
    ended_s: Floats
    """When each session ended in the records, before any cut of its stay."""
    hour: Ints
    """The hour of the day on the wall clock in which each car arrived."""
    midnights_s: Floats
    """When each day begins, and when the last ends."""
    weekend: Bools
    recorded: Bools


def is_weekend(days: Array) -> Bools:
    """Of `datetime64` days."""
    weekend: Bools = (days.astype("datetime64[D]").astype(np.int64) + 3) % 7 >= 5
    return weekend


def by_day(station: Station, past: Past, first: int, gap_days: int = 0) -> tuple[Floats, Floats]:
    """The history of each day from number `first` on, scaled for the observation.

    Returns:
        Days × past peaks, with yesterday's first. Then days × weekday or weekend × the number,
        energy and stay of the expected arrivals × hours of the day.
    """
    cars, step_s = past.cars, 60 * station.step_minutes
    per_step = np.where(cars["max_kw"] > 0, cars["max_kw"], station.charger_kw) * station.step_hours
    columns = (cars["arrival_s"] / step_s, cars["departure_s"] / step_s, per_step)
    peaks, sums = _by_day(
        (*columns, cars["need_kwh"] / station.efficiency, past.ended_s / step_s),
        past.hour,
        np.searchsorted(cars["arrival_s"], past.midnights_s),
        past.midnights_s / step_s,
        past.weekend.astype(np.int64),
        past.recorded,
        first,
        gap_days,
    )
    count, need, stay, days = np.moveaxis(sums, 2, 0)
    per_car = 1 / np.maximum(count, 1)
    usual = (
        count / np.maximum(days, 1) / o.CARS_SCALE,
        need * per_car * (station.efficiency / o.KWH_SCALE),
        stay * per_car * (station.step_hours / o.HOURS_SCALE),
    )
    scaled = np.where(peaks < 0, o.UNRECORDED, peaks / (station.step_hours * o.KW_SCALE))
    return scaled, np.stack(usual, 2)


@compiled()
def _by_day(
    cars: tuple[Floats, Floats, Floats, Floats, Floats],
    hour: Ints,
    firsts: Ints,
    midnights: Floats,
    kind: Ints,
    recorded: Bools,
    first: int,
    gap_days: int,
) -> tuple[Floats, Floats]:
    """Times count steps. A day's peak is found again only when more of its cars have left."""
    come, go, per_step, need, ended = cars
    days = len(kind)
    peaks, sums = np.full((days - first, o.PAST_DAYS), -1.0), np.zeros((days - first, 2, 4, 24))
    peak, counted, gone = np.zeros(days), np.zeros(days, np.int64), np.zeros(days, np.int64)
    own = np.zeros((days, 4, 24))
    own[:, 3] = 1.0
    for today in range(first, days):
        oldest = max(today - o.PAST_DAYS, 0)
        earliest = max(oldest - gap_days, 0)
        for day in range(earliest, today):
            gone[day] = 0
            for j in range(firsts[day], firsts[day + 1]):
                gone[day] += ended[j] <= midnights[today]
        for day in range(oldest, today):
            if not recorded[day] or 0 < gap_days <= _empty_run(gone, day, earliest, today):
                continue
            if gone[day] > counted[day]:
                over = ended[firsts[day] : firsts[day + 1]] <= midnights[today]
                some, start = firsts[day] + np.flatnonzero(over), midnights[day]
                peak[day] = least_peak_kwh(
                    come[some] - start, go[some] - start, per_step[some], need[some]
                )
                counted[day], own[day, :3] = gone[day], 0.0
                for j in some:
                    own[day, 0, hour[j]] += 1
                    own[day, 1, hour[j]] += need[j]
                    own[day, 2, hour[j]] += go[j] - come[j]
            peaks[today - first, today - 1 - day] = peak[day]
            total, more = sums[today - first, kind[day]].ravel(), own[day].ravel()
            for k in range(len(more)):
                total[k] += more[k]
    return peaks, sums


@compiled()
def _empty_run(counts: Ints, day: int, start: int, stop: int) -> int:
    """How many days in a row around `day` have no car."""
    low = high = day
    while low >= start and counts[low] == 0:
        low -= 1
    while high < stop and counts[high] == 0:
        high += 1
    return max(high - low - 1, 0)


def add_history(station: Station, sources: Sources, timeline: Timeline, cars: Array) -> Floats32:
    """The history in each of the timeline's price intervals. Habits are written into `cars`.

    `cars` are those of all the sessions, whatever split they lie in.
    """
    arrival_s = np.round(seconds(sources.sessions["arrival"]) - timeline.origin_s, 3)
    sessions = sources.sessions.iloc[np.argsort(arrival_s, kind="stable")]
    wall_days = timeline.wall_hours // 24
    days = np.arange(wall_days[0] - LEAD_DAYS, wall_days[-1] + 1).astype("datetime64[D]")
    longer = Timeline(days[0].item(), days[-1].item(), sources.zone, overrun_hours=0)
    known = sources.recorded or ((days[0].item(), days[-1].item() + timedelta(1)),)
    past = Past(
        cars,
        np.round(seconds(sessions["departure"]) - timeline.origin_s, 3),
        sessions["arrival"].dt.tz_convert(sources.zone).dt.hour.to_numpy(np.int64),
        longer.midnights_s + (longer.origin_s - timeline.origin_s),
        is_weekend(days),
        np.isin(days, each_day(known)),
    )
    peaks, usual = by_day(station, past, LEAD_DAYS, 0 if sources.recorded else GAP_DAYS)
    if station.stated_plans:
        _note_habits(past, _drivers(sessions))
    today = wall_days - wall_days[0]
    ahead = timeline.wall_hours_ahead()
    expected = usual[today[:, None], 1 * is_weekend(ahead // 24), :, ahead % 24].transpose(0, 2, 1)
    rows = np.hstack([peaks[today], expected.reshape(len(today), -1)], dtype=np.float32)
    return rows.repeat(station.prices_per_hour, 0)


def _drivers(sessions: pd.DataFrame) -> Ints:
    """A number for each session's driver, or -1.

    Without a `driver` column, the same stated energy and stated stay stand for the same driver.
    """
    if "driver" in sessions:
        return np.asarray(pd.factorize(sessions["driver"])[0], np.int64)
    minutes = ((sessions["stated_departure"] - sessions["arrival"]).dt.total_seconds() / 60).round()
    stated = pd.DataFrame({"minutes": minutes.to_numpy(), "kwh": sessions["stated_kwh"].to_numpy()})
    return np.asarray(stated.groupby(["minutes", "kwh"]).ngroup().fillna(-1), np.int64)


def _note_habits(past: Past, driver: Ints) -> None:
    cars = past.cars
    day = np.searchsorted(past.midnights_s, cars["arrival_s"], side="right") - 1
    shown = np.flatnonzero((day >= LEAD_DAYS) & (day < len(past.weekend)) & (driver >= 0))
    order = np.argsort(driver, kind="stable")
    found = _habits(
        np.argsort(order)[shown],
        past.midnights_s[day[shown] - o.PAST_DAYS],
        past.midnights_s[day[shown]],
        driver[order],
        (cars["arrival_s"][order], cars["departure_s"][order], past.ended_s[order]),
        cars["need_kwh"][order],
    )
    for name, values in zip(("usual_stay_s", "usual_kwh", "known_sessions"), found, strict=True):
        cars[name][shown] = values


@compiled()
def _habits(
    places: Ints,
    since_s: Floats,
    until_s: Floats,
    driver: Ints,
    times_s: tuple[Floats, Floats, Floats],
    kwh: Floats,
) -> Floats:
    """For the cars at `places` among all, which are sorted by driver and then by arrival.

    Returns the median stay and energy of each one's last sessions, and their number.
    """
    arrival, departure, ended = times_s
    found, last = np.zeros((3, len(places))), np.empty((2, o.HABIT_SESSIONS))
    for i, place in enumerate(places):
        count, j = 0, place - 1
        while j >= 0 and driver[j] == driver[place] and arrival[j] >= since_s[i]:
            if count < o.HABIT_SESSIONS and arrival[j] < until_s[i] and ended[j] <= until_s[i]:
                last[0, count], last[1, count] = departure[j] - arrival[j], kwh[j]
                count += 1
            j -= 1
        if count:
            found[0, i], found[1, i] = np.median(last[0, :count]), np.median(last[1, :count])
            found[2, i] = count
    return found
