"""What a site generates, where that is measured: by an inverter, or as a negative load."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ev_gym.data.readers.table import warn
from ev_gym.errors import DataError
from ev_gym.scenario.sources import Sources
from ev_gym.station import Station

_LONGEST_NIGHT = pd.Timedelta(hours=20)
_TWILIGHT = 0.25
"""A night begins and ends with less than this share of the highest output."""


def with_generation(station: Station, sources: Sources) -> tuple[Station, Sources]:
    """A station whose `pv_kw` covers both, and the `irradiance` that gives its panels' output.

    Policies read the sun as a share of `pv_kw`. It is taken from the whole series, so that every
    split has the same.
    """
    sun, per_unit = sources.irradiance, station.pv_kw
    if sources.solar is not None:
        sun, per_unit = _with_nights(sources.solar), 1000.0
    panels_kw = station.pv_kw if sources.solar is None else max(float(sources.solar.max()), 0)
    surplus_kw = 0.0 if sources.load is None else max(-float(sources.load.min()), 0)
    if sources.solar is None and not surplus_kw:
        return station, sources
    if not (kw := panels_kw + surplus_kw):
        raise DataError("The solar series is never above 0: give the output as positive numbers.")
    share = station.pv_efficiency or Station.pv_efficiency
    station = replace(station, pv_area_m2=kw / share, pv_efficiency=share)
    return station, replace(sources, irradiance=None if sun is None else sun * (per_unit / kw))


def _with_nights(solar: "pd.Series[float]") -> "pd.Series[float]":
    """Inverters sleep at night. Any other gap stays one, since the sun may have shone in it."""
    first, last = pd.DatetimeIndex(solar.index[[0, -1]]).tz_localize(None)
    step, hour = pd.Timedelta(minutes=solar.attrs["minutes"]), pd.Timedelta(hours=1)
    start = solar.index[0] - (first - first.normalize()) // step * step
    end = solar.index[-1] + (last.normalize() + 24 * hour - step - last) // step * step
    times = pd.date_range(start, end, freq=step)
    whole = solar.reindex(times)
    gap = whole.notna().cumsum()[whole.isna()]
    at_midnight = pd.Series(np.isin(times.hour, (23, 0)), times)[gap.index].groupby(gap)
    short = at_midnight.transform("size") <= _LONGEST_NIGHT / step
    dim = np.fmax(whole.ffill(), whole.bfill())[gap.index] < _TWILIGHT * solar.max()
    if len(nights := gap.index[at_midnight.transform("any") & short & dim]):
        warn(f"The solar series has no value in {len(nights):,} steps at night, which count as 0.")
        whole[nights] = 0.0
    if (lowest := solar.min()) < 0:
        warn(f"The solar series falls to {lowest:g} kW, which counts as 0: put any draw in load.")
    whole = whole.dropna()
    whole.attrs = solar.attrs | {"kind": "solar"}
    return whole
