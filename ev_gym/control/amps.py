"""Rounding to whole amps. A charger offers 0, or from 6 A to `full`, a car's whole limit."""

import numpy as np

from ev_gym._util.arrays import Floats, Ints, Numbers
from ev_gym._util.jit import formula, kernel, stage
from ev_gym.station import MAX_AMPS, MIN_AMPS


def accepted_amps(share: Floats, full: int = MAX_AMPS) -> Floats:
    """Shares of a charger's limit, rounded down to the currents that it accepts."""
    amps = np.floor(share * full + 1e-9)
    return np.where(amps >= MIN_AMPS, amps, 0.0)


def round_down_kw(kw: Floats, limit_kw: Floats, full: int, tolerance: float = 0.0) -> Floats:
    """The most power up to `kw` that a charger accepts. `tolerance` is a share of its limit."""
    share = kw / np.where(limit_kw > 0, limit_kw, np.inf)
    return accepted_amps(share + tolerance, full) / full * limit_kw


@formula
def amps_for(share: Numbers, full: int) -> Numbers:
    """The least accepted current that gives a share of the limit: clip(⌈full × share⌉, 6, full)."""
    amps = np.ceil(share * full - 1e-3)  # noise must not add an amp
    accepted: Numbers = np.minimum(np.maximum(amps, MIN_AMPS), full)
    return accepted


@formula
def wasted_kw(charger_kw: float, full: int) -> float:
    """The most of a supply that whole amps may leave unused: the lowest current's power."""
    return charger_kw * MIN_AMPS / full


@stage
def affordable_amps(amps: float, per_amp: float, most: float, supply: float) -> float:
    """`amps` if the supply covers what a car draws of them, or else the most that it does cover."""
    if min(amps * per_amp, most) > supply:
        amps = np.floor(supply / per_amp)
    return amps if amps >= MIN_AMPS else 0.0


@kernel
def raise_currents(
    wanted: Floats,
    per_amp: Floats,
    most: Floats,
    order: Ints,
    rows: Ints,
    left: Floats,
    amps: Floats,
) -> None:
    """Raise each car's `amps` to the whole amps that it wants, in order, while the supply lasts.

    The cars of all stations are in one list. `rows` has each one's station, and `left` each
    station's supply. A car takes no more than its `most`, whatever it is offered.
    """
    for j in order:
        free = left[rows[j]] + min(amps[j] * per_amp[j], most[j])
        offer = affordable_amps(wanted[j], per_amp[j], most[j], free)
        if offer > amps[j]:
            amps[j] = offer
            left[rows[j]] = free - min(offer * per_amp[j], most[j])
