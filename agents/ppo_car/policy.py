"""`ppo-car` as a policy, in numpy, and all that its training shares with it."""

from collections.abc import Mapping

import numpy as np

from ev_gym._util.arrays import Array, Floats, Floats32, Ints
from ev_gym.agents.ppo_car.ceiling import INITIAL, ceiling_kw, past_scale_kw
from ev_gym.agents.trained import TrainedPolicy
from ev_gym.baselines.forecasting.correction import ForecastCorrection
from ev_gym.baselines.policy import State
from ev_gym.cars import CarInterface
from ev_gym.cars.records import Cars
from ev_gym.cars.sharing import FAST, FULL, LEVELS, SLOW, SUN, WAIT
from ev_gym.control.periods import hour_of_prices
from ev_gym.observation import View
from ev_gym.station import Station

LAYERS = ("first", "second", "choices")
"""The network's matrices. The last row of each is its bias."""

SHIFTS = np.array([0.0, 0.0, -3.0, -1.5, -0.5, 0.5, 1.5, 3.0])
"""Under stated plans, by how many hours of laxity each choice moves a car up the queue."""
_BID_LEVELS = np.array([WAIT, SUN, *[FULL] * (len(SHIFTS) - 2)], np.float64)
_REMEMBERED = 3
_OFFERED = 2  # the column of a car's memory that has its last offer


class Controller:
    """Everything between the stations and the network.

    Args:
        station: The stations' constants.
        bids: Whether cars bid for their place in the queue, and remember what they drew.
        usual_peak_kw: The scale of the learned ceiling, or `None` to leave the car view's own.
        history: Whether the inputs and that scale come from the station's history too.
    """

    def __init__(
        self, station: Station, *, bids: bool, usual_peak_kw: float | None, history: bool = False
    ) -> None:
        self.station, self.bids, self.usual_peak_kw = station, bids, usual_peak_kw
        self.interface = CarInterface(station, history=history)
        self.inputs = len(self.interface.names) + _REMEMBERED * bids
        self.levels = _BID_LEVELS if bids else np.arange(LEVELS, dtype=np.float64)
        """The car view's level for each choice."""
        # Under a demand charge, only the ceiling raises the peak.
        self._billed_levels = np.interp(self.levels, [WAIT, SLOW, FULL], [WAIT, SLOW, FAST])

    def blank(self, size: int) -> State:
        """The memory of `size` stations at the start of an episode."""
        drawn = np.zeros((size, self.station.slots * self.bids, 4))
        return (drawn, *ForecastCorrection.blank(size))

    def observe(self, view: View, state: State, ceiling: Floats | None) -> Cars:
        """The cars with their inputs. `ceiling` has the numbers of `ceiling_kw`."""
        cars, (drawn, *errors) = self.interface.line_up(view.values), state
        if ceiling is None or self.usual_peak_kw is None:
            cars = self.interface.describe(cars, _forecasts(view, tuple(errors)))
        else:  # it learned under a tariff, whose prices need no correction
            if self.station.demand_eur_per_kw > 0:
                usual: Floats | float = self.usual_peak_kw
                if self.interface.history:
                    usual = past_scale_kw(view, cars)
                kw, billed = ceiling_kw(view, cars, ceiling, usual), cars.queues["billed"] > 0
                cars.queues["ceiling_kw"][billed] = kw[billed]
            cars = self.interface.describe(cars)
        if self.bids:
            cars = cars._replace(inputs=np.hstack([cars.inputs, self._recall(view, cars, drawn)]))
        return cars

    def _recall(self, view: View, cars: Cars, drawn: Floats) -> Floats32:
        """What each car has had, and what share of its last offer it took."""
        at, need = (cars.station, cars.slot), cars.table["need_kwh"]
        first, last, offered, accepted = drawn[at].T
        new = (view.hours_since_arrival[at] <= 0) | (first == 0)
        first = np.where(new, need, first)
        shows = (offered > 0) & (need > cars.table["charger_kw"] * self.station.step_hours * 1.001)
        accepted = np.where(shows, (last - need) / np.maximum(offered, 1e-9), accepted)
        accepted[new] = 1.0
        drawn[at] = np.column_stack([first, need, 0 * need, accepted])
        had = np.maximum(first - need, 0)
        return np.column_stack(
            [np.sqrt(had) / 2 - 1, 2 * had / first - 1, 3 * accepted - 2]
        ).astype(np.float32)

    def act(
        self, cars: Cars, choices: Ints, state: State, shifts: Floats | None = None
    ) -> Floats32:
        """The stations' actions. `shifts` in the queue are by default the choices' own."""
        billed = cars.queues["billed"][cars.station]
        levels = np.where(billed, self._billed_levels[choices], self.levels[choices])
        if not self.bids:
            return self.interface.share_out(cars, levels)[0]
        bids = bids_of(cars, SHIFTS[choices] if shifts is None else shifts)
        actions, kw = self.interface.share_out(cars, levels, bids)
        state[0][cars.station, cars.slot, _OFFERED] = kw * self.station.step_hours
        return actions


def bids_of(cars: Cars, shifts: Floats) -> Floats:
    """What each car offers for a kWh, as a share of the penalty for one. It rises with urgency."""
    bids: Floats = 0.45 + 0.45 * np.tanh((shifts - cars.table["laxity_hours"]) / 5 - 0.6)
    return bids


def _forecasts(view: View, state: State) -> tuple[Floats, Floats]:
    prices, sun = ForecastCorrection().update(view, state)
    if view.station.prices_per_hour > 1:
        # Each interval moves as its hour does, and the rest of this hour as the next.
        hours = np.maximum(hour_of_prices(view)[:, 1:] - 1, 0)
        change = np.take_along_axis(prices - view.price_forecast_eur_per_kwh, hours, 1)
        prices = view.interval_price_forecast_eur_per_kwh + change
    return prices, sun


class PPOCar(TrainedPolicy):
    """Gives each car the network's most likely choice. It computes in float64.

    Its arrays are those of `LAYERS`, and after a demand charge `ceiling` and `usual_peak_kw`.
    """

    agent = "ppo-car"

    def _load(self, arrays: Mapping[str, Array]) -> None:
        self._layers = [arrays[name].astype(np.float64) for name in LAYERS]
        self._ceiling = arrays["ceiling"].astype(np.float64) if "ceiling" in arrays else None
        self._controller = Controller(
            self.station,
            bids=self._layers[-1].shape[1] == len(SHIFTS),
            usual_peak_kw=None if self._ceiling is None else float(arrays["usual_peak_kw"]),
            history="history" in self.trained_with,
        )
        logits = self._logits(np.zeros((1, self._controller.inputs)))
        if logits.shape[1] != len(self._controller.levels):
            raise ValueError(f"the network has {logits.shape[1]} choices")
        if self._ceiling is not None and self._ceiling.shape != INITIAL.shape:
            raise ValueError(f"the ceiling has the shape {self._ceiling.shape}")

    def blank(self, size: int) -> State:
        return self._controller.blank(size)

    def decide(self, view: View, state: State) -> Floats32:
        cars = self._controller.observe(view, state, self._ceiling)
        logits, shifts = self._logits(cars.inputs), None
        choices = logits.argmax(1)
        if self._controller.bids:  # the mean shift orders cars more finely than the likeliest
            odds = np.exp(logits - logits.max(1, keepdims=True))
            shifts = odds @ SHIFTS / odds.sum(1)
            choices[odds[:, SLOW:].sum(1) > odds[:, :SLOW].sum(1)] = SLOW
        return self._controller.act(cars, choices, state, shifts)

    def _logits(self, x: Array) -> Floats:
        for matrix in self._layers[:-1]:
            x = np.maximum(x @ matrix[:-1] + matrix[-1], 0)
        logits: Floats = x @ self._layers[-1][:-1] + self._layers[-1][-1]
        return logits
