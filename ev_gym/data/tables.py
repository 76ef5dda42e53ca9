"""Builds the tables that the environment takes, from plain arrays of times in UTC."""

from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Array

MARKET_ZONE = "Europe/Amsterdam"


def in_zone(utc: Any, zone: str | tzinfo) -> pd.DatetimeIndex:
    """Instants given as `datetime64` in UTC, on a zone's clock."""
    return pd.DatetimeIndex(np.asarray(utc, "datetime64[us]"), tz="UTC").tz_convert(zone)


def wall_clock(times: "pd.Index[Any] | pd.Series[Any]") -> Array:
    """What the clock of the times' own zone shows, as `datetime64` to the second."""
    return pd.DatetimeIndex(times).tz_localize(None).to_numpy("datetime64[s]")


def session_table(columns: dict[str, Array], zone: str) -> pd.DataFrame:
    """A table of the columns, with its times on a zone's clock."""
    times = {name: in_zone(utc, zone) for name, utc in columns.items() if utc.dtype.kind == "M"}
    return pd.DataFrame(columns | times)
