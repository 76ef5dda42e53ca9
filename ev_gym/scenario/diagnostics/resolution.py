"""Series that change within an interval of `price_minutes`, or a limit within an hour."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ev_gym.data.tariffs import tariff_of
from ev_gym.scenario.diagnostics.case import Case
from ev_gym.scenario.estimates import change_minutes
from ev_gym.scenario.timeline import seconds, zone_name
from ev_gym.station import PRICE_MINUTES

_FINEST = min(PRICE_MINUTES)


def averaged(case: Case) -> Iterator[str]:
    """One line for the series that `price_minutes` averages, and one for each that came so."""
    station, found = case.station, {}
    for kind in ("prices", "irradiance", "solar", "load"):
        series = getattr(case.sources, kind)
        if getattr(case.task, kind) is None or series is None:
            continue
        if (minutes := _minutes(case, series)) < station.price_minutes:
            found[kind] = minutes
        given = series.attrs.get("minutes", 60)
        if (source := series.attrs.get("source_minutes", given)) < given and given > _FINEST:
            wanted = 30 if source == 30 else _FINEST
            yield (
                f"The {kind} came in steps of {source:g} minutes, and the reader averaged them "
                f"to {given}: pass the file itself or read it with minutes=None, and "
                f"{_advice(case, min(wanted, station.price_minutes))}."
            )
    if (added := tariff_of(case.task.tariff)) and added.minutes < station.price_minutes:
        found["tariff"] = added.minutes
    if found:
        least = min(found.values())
        remedy = _advice(case, max(least, _FINEST))
        if least < _FINEST:
            remedy = f"{remedy}, which is the" if station.price_minutes > _FINEST else "that is the"
            remedy += " finest that there is"
        yield (
            f"Values of {' and '.join(found)} change within the station's intervals, on a grid of "
            f"{least} minutes, and price_minutes={station.price_minutes} averages them: {remedy}."
        )


def lowest_limit(case: Case) -> Iterator[str]:
    """A `grid_limit` that is finer than the cap, which holds for an hour."""
    series = case.sources.grid_limit
    if series is not None and (minutes := _minutes(case, series)) < 60:
        yield (
            f"The grid_limit changes within the hour, on a grid of {minutes} minutes, and each "
            "hour takes its lowest value: to choose otherwise, pass one value for each hour."
        )


def _advice(case: Case, minutes: int) -> str:
    steps = f" with step_minutes={minutes}" * (case.station.step_minutes > minutes)
    return f"pass price_minutes={minutes}{steps}"


def _minutes(case: Case, series: "pd.Series[float]") -> int:
    """The longest interval that averages nothing during the split."""
    index, zone = pd.DatetimeIndex(series.index), case.sources.zone
    if series.attrs.get("typical_year"):
        return change_minutes(series)
    if case.task.clock == "utc" or zone_name(index) is None:
        series = series.tz_convert(zone)
    first = case.sources.periods[0][0]
    start_s = seconds(pd.DatetimeIndex([first]))[0]
    steps = (case.episodes["first_step"] + case.episodes["steps"]).max()
    wall_s = seconds(pd.DatetimeIndex(series.index).tz_localize(None)) - start_s
    inside = np.flatnonzero((wall_s > -3600) & (wall_s < 60 * case.station.step_minutes * steps))
    return change_minutes(series.iloc[inside], after=pd.Timestamp(first))
