"""The network of `generalist`, which reads a station at each midnight and sets the day's settings.

Every power that it reads or sets is a multiple of the station's own scale, and all money is a
ratio. It therefore cannot tell how large the station is, or in which currency it pays.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ev_gym._util.arrays import Floats
from ev_gym.control import history
from ev_gym.control.ceiling import burst_hours
from ev_gym.observation import FORECAST_HOURS, PAST_DAYS, View

LAYERS = ("hidden", "output")
INPUTS, OUTPUTS = 35, 15


class Reading(NamedTuple):
    """The network's inputs, a row a station, and the units of its outputs."""

    inputs: Floats
    base_kw: Floats
    """The net load beside the cars."""
    usual_kw: Floats
    """The cars' past peak that the rest of the episode will probably reach."""
    scale_kw: Floats
    burst_hours: Floats
    stake_eur: Floats
    """See `history.Stake`."""


def outputs(weights: Mapping[str, Any], inputs: Any) -> Any:
    """On arrays or tensors. The last layer reads the inputs too, the last of which is always 1."""
    hidden, last = inputs @ weights["hidden"], weights["output"]
    return inputs @ last[:INPUTS] + hidden / (1 + hidden**2) ** 0.5 @ last[INPUTS:]


def _against(part: Floats, other: Floats | float) -> Floats:
    """From -1, where `part` is nothing beside the `other`, to 1."""
    return (part - other) / (part + other + 1e-9)


def _above_cheapest(view: View) -> tuple[Floats, Floats, Floats]:
    """What moving can save for the cars that arrive in each hour.

    Returns by how much their first and their mean price exceed the lowest of their stay, and the
    share of the stay that costs no more than the mean.
    """
    price = np.column_stack([view.price_eur_per_kwh, view.price_forecast_eur_per_kwh[:, :-1]])
    prices = sliding_window_view(np.hstack([price, price[:, :-1]]), FORECAST_HOURS, -1)
    stays = np.arange(FORECAST_HOURS) <= view.expected_stay_hours[..., None]
    lowest, mean = prices.min(-1, where=stays, initial=np.inf), prices.mean(-1, where=stays)
    return price - lowest, mean - lowest, (prices < mean[..., None] + 1e-6).mean(-1, where=stays)


def read_day(view: View, car_kw: Floats, short_hours: Floats, penalty: Floats) -> Reading:
    """`car_kw` is the power of the latest cars, or 0 before the first. See `step.DAY`."""
    rate, past = view.demand_rate_eur_per_kw, np.fmax(view.past_peaks_kw, 0)
    days = view.hours_to_end / 24 if view.station.demand_eur_per_kw else 1 + rate
    unrecorded = np.isnan(view.past_peaks_kw).mean(-1)
    usual, base = history.past_peak_kw(view, days), history.net_load_beside_cars_kw(view)
    mean = past.mean(-1) / np.maximum(1 - unrecorded, 1 / PAST_DAYS)
    busy = (past**2).sum(-1) / (past.sum(-1) + 1e-9)  # a mean in which quiet days count little
    net, sun = view.load_forecast_kw - view.solar_forecast_kw, view.solar_forecast_kw.max(-1)
    paid = np.maximum(view.peak_kw - base, 0)
    met = unrecorded * np.minimum(paid, view.peak_kw)  # it stands in for a history that is missing
    scale = np.maximum((past.max(-1) + busy) / 2, met) + 1e-3

    kwh = view.expected_cars * view.expected_need_kwh
    cars, coming = view.expected_cars.sum(-1), kwh.sum(-1) + 1e-9
    stay = (kwh * view.expected_stay_hours).sum(-1) / coming
    need = (kwh * view.expected_need_kwh).sum(-1) / coming
    charging = need / np.where(car_kw > 0, car_kw, np.inf)
    burst, (spread, tight, stake) = (
        burst_hours(rate, penalty),
        history.stake(view, scale, base, penalty),
    )
    at_once, evenly, cheap = ((each * kwh).sum(-1) / coming for each in _above_cheapest(view))
    powers = (
        *(2 * (paid - scale), 4 * (usual - scale), 4 * (past.max(-1) - scale) - scale / 2),
        *(2 * (past[:, :7].max(-1) - scale), 3 * mean - scale, 3 * (past[:, :7].mean(-1) - mean)),
        *(2 * (past[:, :3].max(-1) - scale), net.max(-1) - base, base - net.min(-1), base / 2, sun),
        *(coming / 6 - scale, view.need_kwh.sum(-1) / 4),
    )
    inputs = (
        *np.tanh(np.divide(powers, scale)),
        *(_against(days, 10), _against(days, 2), unrecorded, 1.0 * (rate == 0), 1.0 * (paid == 0)),
        *(_against(spread * days, rate), _against(evenly * coming * days, rate * scale)),
        _against(burst, 2),
        *(_against(car_kw, scale / 2) * (car_kw > 0), _against(cars, 3), _against(cars, 30)),
        *(_against(stay, 1.5), _against(stay, 8), _against(3 * charging, stay) * (car_kw > 0)),
        *(*tight, tight[0] ** 4, np.tanh(short_hours / (burst + 0.1))),
        *(_against(at_once, spread / 4), _against(evenly * days, rate / 6), 2 * cheap - 1),
        1 + 0 * rate,
    )
    return Reading(np.stack(inputs, -1), base, usual, scale, burst, stake)


def settings(day: Reading, chosen: Floats) -> dict[str, Floats]:
    """The fields of `step.DAY`, from the network's outputs.

    The ceiling is the highest of the peak so far, the building's peak, and these three:

    - A level that the episode is expected to pay for anyway: `base_kw` + `level_kw` × today's
      busyness ** `busy`. It is used only up to `most` times more than deadlines require.
    - What deadlines require, with `arrivals` and `patience_hours` as in `RuleSettings`, and a
      share of `reserve` more. Each hour that has left a car short lowers the patience by `relent`.
    - Up to `ready_kw` for the cars, what the present ones require at a quarter of that patience.

    The schedule counts on a later ceiling of at least `later_kw` for the cars, on `room` of that,
    and on `sun` of the forecast sun. `booked` scales the expected cars in it. Waiting costs
    `premium_eur`, and `delay_eur` an hour. A car aims to be full `early` of its laxity too soon.
    """
    y = iter(chosen.clip(-4, 4).T)
    level = np.maximum(0.85 * day.usual_kw + 0.4 * next(y) * day.scale_kw, 0)
    return {
        "base_kw": day.base_kw,
        "level_kw": level,
        "later_kw": 0.85 * day.usual_kw + 0.6 * next(y) * day.scale_kw,
        "ready_kw": day.usual_kw + 0.5 * next(y) * day.scale_kw,
        "most": 2 * np.exp(3 * next(y)),
        "busy": 0.5 * next(y),
        "reserve": 0.02 + 0.08 * next(y),
        "patience_hours": 0.75 * day.burst_hours * np.exp(0.6 * next(y)),
        "arrivals": 0.5 * np.exp(0.8 * next(y)),
        "booked": 1.8 * np.exp(1.6 * next(y)),
        "room": 1 / (1 + np.exp(-2 - 3 * next(y))),
        "delay_eur": 0.003 * day.stake_eur * np.exp(3 * next(y)),
        "premium_eur": 0.03 * day.stake_eur * np.exp(2 * next(y)),
        "sun": np.exp(0.6 * next(y)),
        "early": 1 / (1 + np.exp(2 - 2 * next(y))),
        "relent": np.exp(1.5 * next(y)) / (day.burst_hours + 0.1),
    }
