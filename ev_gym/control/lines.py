"""The room left on the lines of a network.

A current is a phasor, as a share of its limit, so its size may be at most 1. `per_kw` has the
current of one kW in each limit: a row a circuit, or for one car its circuit's row.
"""

import math

import numpy as np

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym._util.jit import stage
from ev_gym.network import Limits
from ev_gym.station import Station


def per_kw_of(station: Station) -> Array:
    """A station's `per_kw`. Without a network it has one circuit and no limit."""
    if station.network is None:
        return np.zeros((1, 0), np.complex128)
    return station.network.limits.per_kw


@stage
def room_kw(kw: float, per_kw: Array, currents: Array) -> float:
    """As much of one car's `kw` as keeps every limit.

    The room on a line is the larger root x of |current + x × per_kw| = 1.
    """
    for k in range(len(currents)):
        if per_kw[k] != 0:
            ratio, size = currents[k] / per_kw[k], per_kw[k].real ** 2 + per_kw[k].imag ** 2
            kw = min(kw, max(math.sqrt(max(1 / size - ratio.imag**2, 0.0)) - ratio.real, 0.0))
    return kw


@stage
def add_load(kw: float, per_kw: Array, currents: Array) -> None:
    """Add one car's power to the currents."""
    for k in range(len(currents)):
        currents[k] += kw * per_kw[k]


@stage
def add_scaled(
    n: int, circuit: Ints, per_kw: Array, currents: Array, hours: float, kwh: Floats
) -> None:
    """Add `n` cars' `kwh` to currents that are summed over `hours`, scaled down where they must be.

    The cars on a full line share the factor (hours − |current|) ÷ |their current|. That takes both
    to be in phase, which errs on the safe side.
    """
    for k in range(len(currents)):
        more = 0j
        for j in range(n):
            more += kwh[j] * per_kw[circuit[j], k]
        if abs(currents[k] + more) > hours:
            factor = max(hours - abs(currents[k]), 0.0) / max(abs(more), 1e-6)
            more *= factor
            for j in range(n):
                if per_kw[circuit[j], k] != 0:
                    kwh[j] *= factor
        currents[k] += more


def carried_kw(limits: Limits, circuit: Ints, kw: Floats) -> tuple[Floats, Floats]:
    """The gross and the net power that the lines carry of what a batch of stations asks for.

    As at the station, each node, leaves first, divides its cars by its highest loading above 1.
    """
    size, circuits = len(kw), len(limits.per_kw)
    places = (circuit + circuits * np.arange(size)[:, None]).ravel()
    gross, net = (
        np.bincount(places, each.ravel(), size * circuits).reshape(size, circuits)
        for each in (abs(kw), kw)
    )
    for node in np.unique(limits.node):
        per_kw = limits.per_kw[:, limits.node == node]
        loading = np.maximum(abs(net @ per_kw).max(-1, keepdims=True), 1)
        factor = np.where(per_kw.any(-1), 1 / loading, 1)
        gross, net = gross * factor, net * factor
    return gross.sum(-1), net.sum(-1)
