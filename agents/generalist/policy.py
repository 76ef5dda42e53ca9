"""`generalist` as a policy. It needs no torch."""

from collections.abc import Callable, Mapping

import numpy as np

from ev_gym._util.arrays import Array, Floats, Floats32, Ints
from ev_gym.actions import laxity_hours, to_action
from ev_gym.agents.generalist import network, step
from ev_gym.agents.trained import TrainedPolicy
from ev_gym.baselines.policy import State
from ev_gym.baselines.rules.priority import serve
from ev_gym.cars.records import constants
from ev_gym.control.lines import per_kw_of
from ev_gym.errors import OptionError
from ev_gym.observation import View, Viewer
from ev_gym.station import Station

_KEPT = 0.8  # of the hours in which the ceiling left a car short, from one day to the next

Choose = Callable[[Floats, Ints], Floats]
"""From the inputs of some stations, and their rows in the batch, to the network's outputs."""


class Dispatcher:
    """Everything between a batch of stations and their networks."""

    def __init__(self, station: Station) -> None:
        if not station.history:
            raise OptionError(
                "generalist goes by the station's last weeks: pass history=True, "
                "or write history = true in the site file."
            )
        self._constants, self._per_kw = constants(station), per_kw_of(station)

    @staticmethod
    def blank(size: int) -> State:
        """A `DAY` record for each station as plain numbers, and whether it has been filled."""
        return np.zeros((size, len(step.DAY.descr))), np.zeros(size, np.bool_)

    def act(self, view: View, state: State, choose: Choose, penalty: Floats) -> Floats32:
        """The actions, given each station's `penalty` for a kWh that is unmet."""
        days, begun = state[0].view(step.DAY)[:, 0], state[1]
        if len(rows := np.flatnonzero((view.minute_of_week % 1440 == 0) | ~begun)):
            today = network.read_day(
                view[rows], days["car_kw"][rows], days["short_hours"][rows], penalty[rows]
            )
            chosen = network.settings(today, choose(today.inputs, rows))
            for name, values in (chosen | {"came": 0, "usually_came": 0}).items():
                days[name][rows] = values
            days["short_hours"][rows] *= _KEPT
            begun[:] = True
        kw, limits = np.zeros((len(days), view.station.slots)), np.zeros(len(days))
        obs = np.require(view.values, np.float32, ["C", "W"])
        step.decide(self._constants, obs, days, self._per_kw, kw, limits)
        if view.station.whole_amps:
            return serve(view, kw, laxity_hours(view), limits)
        return to_action(view, kw)


class Generalist(TrainedPolicy):
    """Its arrays are the network's `LAYERS`. With all of them zero it is a plain rule."""

    agent = "generalist"

    def _load(self, arrays: Mapping[str, Array]) -> None:
        self._dispatcher = Dispatcher(self.station)
        self._weights = {name: arrays[name].astype(np.float64) for name in network.LAYERS}
        if (
            network.outputs(self._weights, np.zeros((1, network.INPUTS))).shape[1]
            != network.OUTPUTS
        ):
            raise ValueError(f"the network does not have {network.OUTPUTS} outputs")
        viewer = Viewer(self.station)  # compile now, so that no decision is timed with that
        self.decide(viewer(np.zeros((1, viewer.size))), self.blank(1))

    def blank(self, size: int) -> State:
        return self._dispatcher.blank(size)

    def decide(self, view: View, state: State) -> Floats32:
        penalty = np.full(len(view.values), float(self.station.unmet_eur_per_kwh))
        return self._dispatcher.act(
            view, state, lambda x, _: network.outputs(self._weights, x), penalty
        )
