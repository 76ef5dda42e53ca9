"""The trained network as a policy. It needs no torch."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ev_gym._util.arrays import Array, Floats, Floats32
from ev_gym.actions import to_action
from ev_gym.agents.deepset import network, observed
from ev_gym.agents.deepset.design import Design
from ev_gym.agents.deepset.features import FeatureExtractor
from ev_gym.agents.deepset.observed import Conditions, ParkedCars
from ev_gym.agents.deepset.projection import Projection
from ev_gym.agents.trained import TrainedPolicy
from ev_gym.baselines.forecasting.correction import ForecastCorrection
from ev_gym.baselines.policy import State
from ev_gym.observation import View


class DeepSet(TrainedPolicy):
    """Weights fit any number of slots."""

    agent = "deepset"

    def _load(self, arrays: Mapping[str, Array]) -> None:
        self._design = design = Design.read(arrays).at(self.station)
        # Processors round float32 sums differently, and a day of feedback grows that into cents.
        # The last rows of a matrix may belong to inputs that this station does not have.
        self._weights = {
            name: np.array(arrays[name][:rows], np.float64)
            for name, (rows, _) in design.shapes().items()
        }
        self._booked = replace(self.station, grid_kw=self.station.grid_kw * design.overbook)
        self._extractor = FeatureExtractor(self.station, design)
        self._projection = Projection(self.station, design)
        self._correction = ForecastCorrection()

    def blank(self, size: int) -> State:
        """For each slot the first need, the last need and the last offer; then the correction's."""
        return (np.zeros((size, self.station.slots, 3)), *self._correction.blank(size))

    def decide(self, view: View, state: State) -> Floats32:
        station, size = self.station, len(view.values)
        memory, *errors = state
        price, sun = self._correction.update(view, tuple(errors))
        places = np.nonzero(view.present)
        need_kwh = view.need_kwh[places] / station.efficiency
        parked = ParkedCars(
            np.ascontiguousarray(places[0]),
            need_kwh,
            view.limit_kw[places] * station.step_hours,
            view.hours_to_departure[places],
            view.hours_since_arrival[places],
            recall(memory, places, need_kwh, view.hours_since_arrival[places] <= 0),
            view.circuit[places],
        )
        now = Conditions(
            observed.market(station, view, price),
            np.column_stack([view.solar_kw, sun]),
            view.minute_of_week % 60 / 60,
            np.ascontiguousarray(view.battery_kwh * self._design.battery),
            np.full(size, self._design.battery),
            view.peak_kw,
            view.demand_rate_eur_per_kw,
            view.hours_to_end,
        )
        batch = self._extractor(parked, now)
        bids = network.bids(self._weights, batch.inputs, network.NUMPY, self._design)
        allocation = self._projection.allocate(batch, parked, now, bids)
        kwh, key = np.zeros((2, *view.present.shape))
        waiting = tuple(index[batch.cars] for index in places)
        kwh[waiting] = allocation.shares * allocation.limit_kwh
        key[waiting] = -bids[: len(batch.cars)]
        memory[..., observed.LAST_OFFERED] = kwh
        view, hours = View(self._booked, view.layout, view.values), station.step_hours
        return to_action(view, kwh / hours, allocation.battery_kwh / hours, key)


def recall(memory: Floats, places: tuple[Array, ...], need_kwh: Floats, new: Array) -> Floats:
    """`ParkedCars.past`, from the needs seen before. It notes the current ones."""
    past: Floats = memory[places] * ~new[:, None]
    past[:, :2] = np.maximum(past[:, :2] - need_kwh[:, None], 0)
    memory[..., 0][places], memory[..., 1][places] = past[:, 0] + need_kwh, need_kwh
    return past
