"""The forecasts that a policy sees. Each uses only the same hour of earlier days."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ev_gym._util.arrays import Floats

PRICE_DAYS, BOUND_DAYS, SOLAR_DAYS = 7, 28, 14
BOUND_QUANTILE = 0.9
HISTORY_DAYS = PRICE_DAYS + BOUND_DAYS


def _days_before(hourly: Floats, days: int) -> Floats:
    """For each hour, the same hour on each of the `days` days before. NaN where there is none."""
    padded = np.concatenate([np.full(24 * days, np.nan), hourly])
    return sliding_window_view(padded, 24 * days)[: len(hourly), ::24]


def mean_of_known(values: Floats) -> Floats:
    """The mean along the last axis without any NaN, or NaN where that leaves nothing."""
    count = np.isfinite(values).sum(-1)
    mean: Floats = np.nansum(values, -1) / np.where(count > 0, count, np.nan)
    return mean


def mean_of_days_before(hourly: Floats, days: int) -> Floats:
    """The mean of each hour over the days before it that have a value."""
    return mean_of_known(_days_before(hourly, days))


def mean_of_like_days_before(hourly: Floats, days: int) -> Floats:
    """The same over the days that fall on the same day of the week, or without any, over all."""
    like = mean_of_known(_days_before(hourly, days)[:, ::7])
    return np.where(np.isnan(like), mean_of_days_before(hourly, days), like)


def error_bound(hourly: Floats, nominal: Floats) -> Floats:
    """The 90th percentile of `nominal`'s absolute error for each hour over the days before it."""
    errors = np.sort(_days_before(np.abs(hourly - nominal), BOUND_DAYS), axis=1)  # NaN goes last
    rank = BOUND_QUANTILE * np.maximum(np.isfinite(errors).sum(axis=1) - 1, 0)
    rows = np.arange(len(errors))
    below, above = (errors[rows, side(rank).astype(int)] for side in (np.floor, np.ceil))
    bound: Floats = below + (above - below) * (rank % 1)
    return bound
