"""The benchmark's own data: downloaded at first use, then read from the cache."""

from datetime import timedelta, timezone

import pandas as pd

from ev_gym._util.checks import check_choice
from ev_gym.data import cache
from ev_gym.data.tables import MARKET_ZONE, in_zone, session_table
from ev_gym.sites import SITES

CARBON_EUR_PER_KG = 0.20
_SESSION_COLUMNS = ("arrival", "departure", "kwh", "stated_departure", "stated_kwh", "port")


def benchmark_sessions(site: str) -> pd.DataFrame:
    """Every ACN-Data session of a `site`, "caltech" or "jpl", in order of arrival.

    `stated_departure` and `stated_kwh` are what the driver asked for, and are missing where the
    driver asked for nothing.
    """
    check_choice("site", site, tuple(SITES))
    return session_table(cache.load(site, _SESSION_COLUMNS), SITES[site].zone)


def benchmark_prices() -> "pd.Series[float]":
    """Dutch hourly day-ahead prices in EUR/MWh, on Amsterdam's clock."""
    return _series("prices", MARKET_ZONE, "price")


def benchmark_carbon_prices() -> "pd.Series[float]":
    """Southern California's hourly marginal emissions, priced per MWh, with times in UTC."""
    return 1000 * CARBON_EUR_PER_KG * _series("carbon", "UTC", "price")


def benchmark_irradiance() -> "pd.Series[float]":
    """San Diego's typical year on the panels' plane, in W/m², at UTC−8 all year."""
    series = _series("irradiance", timezone(timedelta(hours=-8)), "irradiance")
    series.attrs["typical_year"] = True
    return series


def _series(table: str, zone: str | timezone, name: str) -> "pd.Series[float]":
    columns = cache.load(table, ("time", "value"))
    return pd.Series(columns["value"], in_zone(columns["time"], zone), name=name)
