"""MPC over sampled scenarios: a plan for each, and a consensus of their first steps."""

import zlib
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats, Floats32, Ints
from ev_gym.actions import allocate_within_limits, most_kw, supply_kw
from ev_gym.baselines.contract import Contract
from ev_gym.baselines.mpc import sampling
from ev_gym.baselines.mpc.forecast import ForecastMPC
from ev_gym.baselines.mpc.robust import NO_NEED_KWH, TAKES, StepInputs
from ev_gym.baselines.optimization import flow
from ev_gym.baselines.policy import State
from ev_gym.control import history
from ev_gym.control.ceiling import room_under_kw
from ev_gym.control.periods import hour_of_prices
from ev_gym.errors import OptionError
from ev_gym.observation import View

_LONGEST_HOURS = 24.0  # that a car is drawn to stay from now on
_SHARE_EUR = 1e-3  # how little a car's share of the first steps counts beside its urgency


class _Votes(NamedTuple):
    """What the scenarios' first steps say, for each station and slot."""

    least_kw: Floats
    mean_kw: Floats
    most_kw: Floats
    marginal_eur: Floats
    """The mean cost of one more kWh for the car."""


class ScenarioMPC(ForecastMPC, takes=f"scenarios * quantile spread budget {TAKES}"):
    """`ForecastMPC` that plans for many futures, each as if it were certain.

    A scenario has its own prices and later cars and, where drivers state their plans, its own true
    departures and needs. The station then draws a quantile of the scenarios' first steps, and more
    for any car whose next kWh costs more on average than it does now. The draws are seeded by the
    observation, so the policy is deterministic.

    Args:
        env: The environment, from which only the station's constants are read.
        settings: `scenarios`, and by keyword `quantile`, `spread`, `budget`, `arrivals`,
            `delay_eur`, `overbook`, `discount`, `expected_peak_kw`, `peak_sharing`, `past_peak`,
            `stated_share` and `tuned_for`, as for `RobustMPC`. Here `overbook` widens the offer,
            and not the scenarios' cap.
    """

    contract = Contract().modelling(
        *("whole_amps", "taper", "stated_plans", "demand_charge", "network", "car_limits"),
        *("load", "price_minutes", "grid_limit", "history"),
    )
    _tuned_as = "scenario-mpc"
    _merges_steps = True

    def _check_station(self) -> None:
        if self.station.taper_kwh > 0 and not self.station.stated_plans:
            raise OptionError(
                "scenario-mpc models a taper only with stated plans: use forecast-mpc-tuned."
            )
        super()._check_station()

    def blank(self, size: int) -> State:
        """Adds what is believed of each car whose driver stated a plan."""
        slots = self.station.slots * self.station.stated_plans
        return (*super().blank(size), np.zeros((size, slots, sampling.BELIEF)))

    def _forecasts(self, view: View, state: State) -> tuple[Floats, Floats]:
        return super()._forecasts(view, state[:-1])

    def decide(self, view: View, state: State) -> Floats32:
        view = history.with_habits(view, state[3], self.stated_share)
        inputs, beliefs = self._inputs(view, *self._learn(view, state[3:])), state[-1]
        inputs.horizon.cap_kw[:] /= max(self.overbook, 1)
        if self.station.stated_plans:
            sampling.note_plans(view, beliefs)
        useful = view.present & (view.need_kwh > NO_NEED_KWH)
        votes, total_kw = np.zeros((len(_Votes._fields), *useful.shape)), np.zeros(len(useful))
        for i in np.flatnonzero(useful.any(-1)).tolist():
            slots = np.flatnonzero(useful[i])
            kw, marginal_eur = self._first_steps(inputs, i, slots, beliefs[i])
            votes[:, i, slots] = kw.min(0), kw.mean(0), kw.max(0), marginal_eur.mean(0)
            totals = np.sort(kw.sum(1))
            total_kw[i] = np.interp(self.quantile * (len(kw) - 1), np.arange(len(kw)), totals)
        return self._consensus(inputs, _Votes(*votes), total_kw)

    def _first_steps(
        self, inputs: StepInputs, i: int, slots: Ints, beliefs: Floats
    ) -> tuple[Floats, Floats]:
        """For each scenario and car in `slots`, the first step's kW and the cost of a kWh more."""
        view, station, count = inputs.view, self.station, self.scenarios
        minute, bound_eur = int(view.minute_of_week[i]), view.price_bound_eur_per_kwh[i]

        # Prices are drawn alike all hour, or one lucky draw in four would set the cars charging.
        random = np.random.default_rng([minute // 60, zlib.crc32(bound_eur.tobytes())])
        errors = self.spread * sampling.price_errors(
            station, minute // 60 % 24, bound_eur, count, random
        )
        if station.prices_per_hour > 1:
            errors = errors[:, hour_of_prices(view[i][None])[0]]

        here = inputs.cars_in(i, slots)
        need_kwh, departure = here.need_kwh, here.departure
        if station.stated_plans:
            since = view.hours_since_arrival[i, slots]
            stay, need_kwh = sampling.true_plans(
                station, beliefs[slots], since, need_kwh, count, random
            )
            hours = np.minimum(stay - since, _LONGEST_HOURS)
            need_kwh = np.minimum(need_kwh, station.efficiency * here.charger_kw * stay)
            departure = hours / station.step_hours
            here = here._replace(departure=departure.max(0))
        cars = self._with_groups(inputs, i, here)
        problem, present = self._problem(inputs, i, cars), len(slots)

        drawn = np.empty((3, count, len(cars.need_kwh)))
        drawn[0], drawn[1], drawn[2] = cars.need_kwh, cars.departure, cars.charger_kw
        drawn[0, :, :present], drawn[1, :, :present] = need_kwh, departure
        group_cars = cars.charger_kw[present:] / (
            here.charger_kw.mean() if station.history else station.charger_kw
        )
        drawn[::2, :, present:] *= sampling.group_sizes(group_cars, count, random)
        columns = inputs.horizon.columns(len(problem.price_eur))
        price_eur = problem.price_eur + errors.take(columns, 1)
        scenarios = flow.Scenarios(drawn[0], drawn[1], drawn[2], price_eur)
        found = flow.solve_scenarios(problem, scenarios)

        car, period, _ = problem.arcs
        now, kwh = np.flatnonzero((period == 0) & (car < present)), np.zeros((count, present))
        kwh[:, car[now]] = found.charge_kwh[:, now]
        return kwh / station.step_hours, found.marginal_eur[:, :present]

    def _consensus(self, inputs: StepInputs, votes: _Votes, total_kw: Floats) -> Floats32:
        """Each car gets what all scenarios give it. The rest goes to the most urgent first."""
        view, station = inputs.view, self.station
        urgency_eur = np.maximum(votes.marginal_eur - view.price_eur_per_kwh[:, None] - 1e-9, 0)
        room_kw = supply_kw(view)
        if station.demand_eur_per_kw:
            room_kw = np.minimum(room_kw, room_under_kw(view, inputs.peak_kw))
            if not station.stated_plans:  # a plan at its own least peak always looks full
                urgency_eur *= 0
        full_kw, is_urgent = most_kw(view), urgency_eur > 0
        least_kw = np.minimum(votes.least_kw, full_kw)
        more_kw = np.where(is_urgent, full_kw, np.minimum(votes.most_kw, full_kw)) - least_kw
        urgent_kw = (least_kw + more_kw * is_urgent).sum(-1)
        left_kw = np.maximum(total_kw, np.minimum(urgent_kw, room_kw)) - least_kw.sum(-1)
        key = -urgency_eur - _SHARE_EUR * votes.mean_kw / np.maximum(full_kw, 1e-9)
        kw = least_kw + allocate_within_limits(view, more_kw, key, left_kw, least_kw)
        return self._action(inputs, kw, np.zeros(len(kw)), key)
