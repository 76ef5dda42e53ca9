"""Carrying the price forecast's error forward, with nothing fitted."""

from ev_gym._util.arrays import Numbers
from ev_gym._util.jit import formula

PERSISTENCE = 0.9
"""The share of the forecast's current error that is expected to outlast an hour."""


@formula
def forecast_error(price: Numbers, tomorrow: Numbers, known: bool) -> Numbers:
    """The price less its forecast, for which that of the same time `tomorrow` stands in.

    Prices that are `known` have no error: tomorrow's is then another day's true price.
    """
    return (price - tomorrow) * (not known)


@formula
def lasting_share(hours: Numbers) -> Numbers:
    """The share of the current error that is expected `hours` later: 0.9 ** hours."""
    share: Numbers = PERSISTENCE**hours
    return share
