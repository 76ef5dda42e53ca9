"""`generalist` as a policy, in numpy.

In each step a network reads the station, and sets the ceiling on the draw from the grid and the
settings of `ValleyFilling`'s schedule. Every power that it reads or sets is a multiple of the
station's own scale, so it cannot know how large the station is.
"""

from collections.abc import Mapping

import numpy as np

from ev_gym._util.arrays import Array, Floats, Floats32
from ev_gym.agents.trained import TrainedPolicy
from ev_gym.baselines.forecasting.correction import ForecastCorrection
from ev_gym.baselines.policy import State
from ev_gym.baselines.rules.valley import book_and_serve, cheapest_first
from ev_gym.control import history
from ev_gym.control.ceiling import burst_hours, ceiling_kw
from ev_gym.control.deadlines import NOTHING_KWH, required_kw, stays_of
from ev_gym.control.periods import by_period, caps_kw, periods
from ev_gym.observation import PAST_DAYS, View
from ev_gym.station import Station

INPUTS, HIDDEN, OUTPUTS = 30, 12, 8
SHAPES = {"hidden": (INPUTS, HIDDEN), "output": (INPUTS + HIDDEN, OUTPUTS)}
"""The outputs read the inputs too. The last input is always 1."""

_CORRECTION = ForecastCorrection()


def blank(station: Station, size: int) -> State:
    """The memory of `size` stations at the start of an episode."""
    return (history.blank(station, size), *_CORRECTION.blank(size))


def act(view: View, state: State, weights: Mapping[str, Array], penalty: Floats) -> Floats32:
    """The actions of a batch. Each station has a row of every matrix in `weights`, and a `penalty`."""
    station = view.station
    today, forecasts = history.busy_today(view, state[0]), _CORRECTION.update(view, state[1:])
    actions = np.full((len(penalty), station.actions), 0 if station.has_v2g else -1, np.float32)
    actions[:, station.slots :] = 0
    if len(rows := np.flatnonzero((view.need_kwh > NOTHING_KWH).any(-1))):
        own = {name: matrix[rows] for name, matrix in weights.items()}
        price, sun = (each[rows] for each in forecasts)
        actions[rows] = _decide(view[rows], own, penalty[rows], today[rows], price, sun)
    return actions


def _share(part: Floats, other: Floats | float) -> Floats:
    """From -1, where `part` is nothing beside the `other`, to 1."""
    return (part - other) / (part + other + 1e-9)


def _decide(
    view: View, weights: Mapping[str, Array], penalty: Floats, today: Floats, price: Floats, sun: Floats
) -> Floats32:
    (edges, hour), present, rate = periods(view), stays_of(view), view.demand_rate_eur_per_kw
    net = by_period(view.load_kw - view.solar_kw, view.load_forecast_kw - sun, hour)
    caps, burst = caps_kw(view, hour), burst_hours(view, penalty)
    days = view.hours_to_end / 24 if view.station.demand_eur_per_kw else 0 * rate + 1

    # What the cars need and have needed, beside the building and the sun
    base, highest_load = history.net_load_beside_cars_kw(view), net.max(-1)
    usual, now = history.past_peak_kw(view, days), required_kw(present, edges, net, burst / 2, caps)
    past = np.fmax(view.past_peaks_kw, 0)
    recorded, week = PAST_DAYS - np.isnan(view.past_peaks_kw).sum(-1), past[:, :7].max(-1)
    mean = past.sum(-1) / np.maximum(recorded, 1)
    coming = (view.expected_cars * view.expected_need_kwh).cumsum(-1)
    need, cars, paid = present.need_kwh.sum(-1), view.expected_cars.sum(-1), view.peak_kw - base
    car_kw, spread = history.present_kw(view), np.ptp(price, axis=-1)
    own_paid = (view.peak_kw - np.maximum(base, highest_load)) * (1 - recorded / PAST_DAYS)
    scale = np.max([past.max(-1) / 2 + usual / 2, (now - base.clip(0)) / 2, own_paid, car_kw / 20], 0)
    lowest_cap = view.cap_kw if caps is None else caps.min(-1)
    stay = (present.need_kwh * present.departure).sum(-1) / need
    powers = [
        *(paid - scale, now - base - scale / 2, usual - scale, 2 * (past.max(-1) - scale)),
        *(week - scale, 2 * mean - scale, 2 * past[:, 6] - scale, highest_load - base),
        *(base - net[:, 0], coming[:, 3] / 4, coming[:, 11] / 4 - scale / 2, sun.max(-1)),
    ]
    inputs = [
        *np.tanh(np.divide(powers, scale)),
        *(_share(days, 7), _share(days, 1), 1 - recorded / PAST_DAYS, 2 * _share(today, 1)),
        *(_share(spread * days, rate), _share(burst, 2), 1.0 * (rate == 0), _share(car_kw, scale)),
        *(_share(cars, 10), _share(need, 2 * scale), _share(stay, 4)),
        _share((view.expected_cars * view.expected_stay_hours).sum(-1), 5 * cars),
        _share(2 * scale, np.maximum(lowest_cap - base, 0)),
        _share(need / car_kw / view.present.sum(-1), stay / 2),
        np.tanh((view.price_eur_per_kwh - price[:, :8].min(-1)) / (spread + 1e-6)),
        np.tanh((view.price_eur_per_kwh - price[:, :4].max(-1)) / (spread + 1e-6)),
        *(np.tanh(4 * (now - view.peak_kw) / scale).clip(0), 1 + 0 * rate),
    ]
    x = np.array(inputs, np.float32).T[:, None]
    hidden = np.tanh(x @ weights["hidden"])
    outputs = (np.concatenate([x, hidden], -1) @ weights["output"])[:, 0].T.clip(-3, 3)
    level, reserve, patience, arrivals, room, delay, sunny, raised = outputs.astype(np.float64)

    # The ceiling now, and the one that the schedule counts on for later
    everyone = present.joined(history.expected_cars(view, 0.75 * np.exp(arrivals), today))
    required = required_kw(everyone, edges, net, burst / 2 * np.exp(patience), caps)
    required += 0.3 * reserve * np.maximum(required - net[:, 0], 0)
    expected = np.maximum(base + 0.9 * usual + 0.4 * level * scale, highest_load)
    limit = ceiling_kw(view.peak_kw, required, expected, np.inf)
    limit[rate == 0] = np.inf
    cap = view.cap_kw[:, None] if caps is None else caps
    later = np.minimum((limit + 0.3 * raised * scale)[:, None], cap)
    net = by_period(net[:, 0], view.load_forecast_kw - sun * np.exp(sunny / 2)[:, None], hour)
    supply = np.hstack([-net, np.exp(0.3 * room).clip(max=1)[:, None] * (later - net.clip(0))])
    waiting = (spread + rate / (days + 3) / 10) * 0.002 * np.sinh(0.5 + 2 * delay)
    order = cheapest_first(view, price, (edges, hour), waiting[:, None])
    return book_and_serve(view, everyone, edges, supply.clip(0), order, limit)


class Generalist(TrainedPolicy):
    """Its arrays are those of `SHAPES`. With all of them zero it is a plain rule."""

    agent = "generalist"

    def _load(self, arrays: Mapping[str, Array]) -> None:
        self._weights = {name: arrays[name].astype(np.float32) for name in SHAPES}
        if any(self._weights[name].shape != shape for name, shape in SHAPES.items()):
            raise ValueError(f"the matrices do not have the shapes {SHAPES}")

    def blank(self, size: int) -> State:
        return blank(self.station, size)

    def decide(self, view: View, state: State) -> Floats32:
        size = len(view.values)
        weights = {name: np.broadcast_to(m, (size, *m.shape)) for name, m in self._weights.items()}
        return act(view, state, weights, np.full(size, self.station.unmet_eur_per_kwh))
