"""Least laxity under a power limit of the rule's own, which is what sites run today."""

import numpy as np

from ev_gym._util.arrays import Floats, Floats32
from ev_gym.actions import most_kw
from ev_gym.baselines.policy import State
from ev_gym.baselines.rules.priority import LLF, RULE, serve
from ev_gym.control import history
from ev_gym.control.ceiling import burst_hours, ceiling_kw
from ev_gym.control.deadlines import Stays, required_kw, stays_of
from ev_gym.control.periods import by_period, caps_kw, periods
from ev_gym.observation import View


class CappedLLF(LLF, takes="overbook start_kw reserve patience_hours * past_peak stated_share"):
    """Least laxity first, under a limit on the draw from the grid that rises when it must.

    The limit is the highest of `start_kw`, the peak so far, the building's expected peak, and
    `reserve` times the least steady power that meets the deadlines of the cars present. It ignores
    prices. At a station with its own sessions, the limit finds its level on the first busy day.
    With history it starts from the station's past peaks, and goes by the drivers' habits.

    Args:
        env: The environment, from which only the station's constants are read.
        settings: `overbook`, `start_kw`, `reserve` and `patience_hours`, and by keyword
            `past_peak` and `stated_share`, as in `RuleSettings`. Their defaults were chosen on
            `train` and `val`, for the id that is most like the station, or for the id `tuned_for`.
    """

    contract = RULE.modelling("stated_plans", "demand_charge", "history")
    _tuned_as = "capped-llf"

    def blank(self, size: int) -> State:
        return (history.blank(self.station, size),) * self.station.has_habits

    def decide(self, view: View, state: State) -> Floats32:
        if state:
            view = history.with_habits(view, state[0], self.stated_share)
        edges, hour = periods(view)
        net_load = by_period(
            view.load_kw - view.solar_kw, view.load_forecast_kw - view.solar_forecast_kw, hour
        )
        limit = self._limit_kw(view, stays_of(view), edges, net_load, caps_kw(view, hour))
        return serve(view, most_kw(view), self.key(view), limit)

    def _limit_kw(
        self, view: View, cars: Stays, edges: Floats, net_load_kw: Floats, cap_kw: Floats | None
    ) -> Floats:
        reserve, patience = self.reserve, np.full(len(edges), float(self.patience_hours))
        if self.station.history:  # a burst pays once it lasts for the demand rate ÷ the penalty
            patience *= burst_hours(view.demand_rate_eur_per_kw, self.station.unmet_eur_per_kwh)
        # The reserve is for cars, so it must not multiply the building's demand or the sun.
        alone = net_load_kw / reserve if reserve else net_load_kw
        caps = cap_kw / reserve if reserve and cap_kw is not None else None
        required = reserve * required_kw(cars, edges, alone, patience, caps)
        expected = np.maximum(net_load_kw.max(-1), self.start_kw)
        if self.station.history:
            expected = np.maximum(expected, history.expected_peak_kw(view, self.past_peak))
        highest = view.cap_kw if cap_kw is None else cap_kw.max(-1)
        return ceiling_kw(view.peak_kw, required, expected, highest)
