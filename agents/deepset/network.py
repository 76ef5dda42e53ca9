"""The network, written once for numpy arrays and torch tensors.

It gives each car a bid: how much it should want energy now, as log-odds. A battery gets two, one
to store and one to keep what it holds, and so does the ceiling under a demand charge.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats, Ints
from ev_gym.agents.deepset.design import Design

_BID_SCALE = 4.0


class NetworkInputs(NamedTuple):
    """What the network reads, as arrays or as tensors."""

    stations: Any
    """The features of each station."""
    cars: Any
    """The features of each car."""
    rows: Any
    """Each car's row of `stations`."""
    shares: Any
    """Each car's share of its station's need."""


class Backend(NamedTuple):
    """What numpy and torch spell differently."""

    relu: Callable[[Any], Any]
    join: Callable[[list[Any], int], Any]
    spread: Callable[[Any, Any], Any]
    """From a row a station to a row a car."""
    pool: Callable[[Any, Any, int], Any]
    """From a row a car to their sum in each station."""


def _pool(values: Floats, rows: Ints, size: int) -> Floats:
    pooled = np.zeros((size, values.shape[1]), values.dtype)
    firsts = np.flatnonzero(np.diff(rows, prepend=-1))
    pooled[rows[firsts]] = np.add.reduceat(values, firsts)
    return pooled


NUMPY = Backend(lambda x: np.maximum(x, 0), np.concatenate, lambda x, rows: x[rows], _pool)


def bids(weights: Mapping[str, Any], x: NetworkInputs, backend: Backend, design: Design) -> Any:
    """Every car's bid, and then each station's own."""
    relu, join, spread, pool = backend
    own = x.cars @ weights["car"]
    own += spread(x.stations @ weights["station"], x.rows)
    own = relu(own)
    pooled = pool(own * x.shares[:, None], x.rows, len(x.stations))
    context = join([relu(join([pooled, x.stations], 1) @ weights["pooled"]), x.stations], 1)
    hidden = own @ weights["hidden"]
    hidden += spread(context @ weights["context"], x.rows)
    found, heads = (relu(hidden) @ weights["bid"]).reshape(-1), []
    if design.battery:
        heads.append(relu(context @ weights["battery_hidden"]) @ weights["battery_bids"])
    if design.usual_kw:  # it shares no layer with the cars, whose gradients are far smaller
        heads.append(relu(x.stations @ weights["ceiling_hidden"]) @ weights["ceiling_bids"])
    return _BID_SCALE * (join([found, join(heads, 1).reshape(-1)], 0) if heads else found)
