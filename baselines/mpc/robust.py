"""The paper's Algorithm 1: robust model predictive control, from the observation alone."""

import math
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats, Floats32, Ints
from ev_gym.actions import allocate, most_kw, to_action, to_kw
from ev_gym.baselines.contract import OPTIMAL
from ev_gym.baselines.mpc import traffic
from ev_gym.baselines.mpc.horizon import Horizon
from ev_gym.baselines.optimization import solvers
from ev_gym.baselines.optimization.problem import Plan, PlannedCars, Problem
from ev_gym.baselines.policy import State
from ev_gym.baselines.settings import Configured, MPCSettings
from ev_gym.control import history
from ev_gym.control.amps import round_down_kw
from ev_gym.control.ceiling import ceiling_kw, room_under_kw
from ev_gym.control.deadlines import Stays
from ev_gym.observation import FORECAST_HOURS, View

NO_NEED_KWH = 1e-7


class StepInputs(NamedTuple):
    """What the plans of one step go by, a row a station."""

    view: View
    cars: PlannedCars
    """A column a slot."""
    horizon: Horizon
    arrivals: Floats
    """How many of the cars that usually still arrive to plan for, as a share."""
    expected: Stays | None
    """With history, those cars themselves."""
    peak_kw: Floats
    """The draw that is taken to be paid for anyway."""
    demand_eur_per_kw: Floats
    """What today's plan pays for each kW above that."""
    delay_eur: Floats
    """What a kWh costs for each price's interval that it waits."""

    def cars_in(self, i: int, slots: Ints) -> PlannedCars:
        """The cars in some slots of station `i`."""
        return PlannedCars._make(part[i][slots] for part in self.cars)


TAKES = "arrivals delay_eur overbook discount expected_peak_kw peak_sharing past_peak stated_share"
"""The settings that every MPC has, beyond the paper's."""


class RobustMPC(Configured, takes=f"budget solver interval * {TAKES}"):
    """Plans for the cars that are present, against the worst prices that a budget allows.

    It plans anew when a car arrives or leaves, and otherwise every `interval` steps.

    Args:
        env: The environment, from which only the station's constants are read.
        settings: `budget`, `solver` and `interval`, and by keyword `arrivals`, `delay_eur`,
            `overbook`, `discount`, `expected_peak_kw`, `peak_sharing`, `past_peak` and
            `stated_share`, as in `MPCSettings`. One that is left out has the value that was
            tuned for the id that is most like the station, or for the id `tuned_for`.
    """

    contract = OPTIMAL
    _record, _tuned_as = MPCSettings, "robust-mpc"

    # A merged hour lends its whole cap to cars that leave early in it. This hour and the next
    # therefore keep their steps, which leaves time to make up for that.
    _hours_in_steps = 2

    def _check_station(self) -> None:
        """Check the solver and load its code now, so that no decision has to wait for it."""
        view = self._viewer(np.zeros((1, self._viewer.size)))
        view.values[:, view.layout["time_to_departure"]] = 1e-3
        inputs = self._inputs(view, *self._learn(view, self.blank(1)[3:]))
        problem = self._problem(inputs, 0, inputs.cars_in(0, np.zeros(1, np.int64)))
        self.solver: str = solvers.choose(self.solver, problem)
        self._solve(problem)

    def blank(self, size: int) -> State:
        """The planned power of the next steps, the plan's age, who was present, and who came."""
        slots = self.station.slots
        plans, age = (
            np.zeros((size, self.interval, slots + 1)),
            np.full(size, self.interval),
        )
        return plans, age, np.zeros((size, slots), np.bool_), traffic.blank(self.station, size)

    def decide(self, view: View, state: State) -> Floats32:
        station, (plans, age, present) = self.station, state[:3]
        view = history.with_habits(view, state[3], self.stated_share)
        learned = self._learn(view, state[3:])
        arrived = view.present & (view.hours_since_arrival <= 0)
        due = (age >= self.interval) | (arrived | (view.present != present)).any(-1)
        useful = view.present & ((view.need_kwh > NO_NEED_KWH) | station.has_v2g)
        plans[due], age[due], present[:] = 0.0, 0, view.present
        has_work = useful.any(-1) | station.has_battery
        if not has_work.any():
            age += 1
            return to_action(view, np.zeros(useful.shape))
        inputs = self._inputs(view, *learned)
        for i in np.flatnonzero(due & has_work).tolist():
            self._plan(inputs, i, np.flatnonzero(useful[i]), plans[i])
        kw = plans[np.arange(len(age)), age]
        age += 1
        return self._action(inputs, kw[:, :-1], kw[:, -1], view.hours_to_departure)

    def _action(self, inputs: StepInputs, kw: Floats, battery_kw: Floats, key: Floats) -> Floats32:
        """As `to_action`, with a care for the peak."""
        if self.station.whole_amps and self.station.demand_eur_per_kw:
            kw = _round_under_peak(inputs, kw, battery_kw, key)
        return to_action(inputs.view, kw, battery_kw, key)

    def _forecasts(self, view: View, state: State) -> tuple[Floats, Floats]:
        """The price and the sun of the next 24 hours. The paper takes them as they are shown."""
        return view.price_forecast_eur_per_kwh, view.solar_forecast_kw

    def _learn(self, view: View, state: State) -> tuple[Floats, Floats, traffic.Traffic | None]:
        """Take in a step, and return the forecasts, and the traffic if the plans depend on it."""
        counts = self.arrivals or self.station.demand_eur_per_kw
        return *self._forecasts(view, state[1:]), traffic.update(view, state[0]) if counts else None

    def _inputs(
        self, view: View, price_eur: Floats, solar_kw: Floats, busy: traffic.Traffic | None
    ) -> StepInputs:
        station, ticks = self.station, 50 * 3600  # float32 times are good to 0.01 seconds
        per_step = ticks * station.step_hours
        cars = PlannedCars(
            need_kwh=view.need_kwh,
            arrival=np.rint(np.maximum(-view.hours_since_arrival, 0) * ticks) / per_step,
            departure=np.rint(view.hours_to_departure * ticks) / per_step,
            charger_kw=view.charger_kw,
            reserve_kwh=view.reserve_kwh,
            circuit=view.circuit,
        )
        horizon = Horizon.of(view, price_eur, solar_kw)
        if self.discount:
            horizon.price_eur[:] -= self.discount * horizon.bound_eur
        arrivals = peak_kw = rate = np.zeros(len(view.values))
        expected = None
        if busy:
            arrivals = self.arrivals * busy.today
        if busy and station.history and self.arrivals:
            expected = history.expected_cars(view, self.arrivals, busy.today)
        if busy and station.demand_eur_per_kw:
            draw_kw = np.maximum(horizon.load_kw - horizon.solar_kw, 0)
            hours = np.arange(draw_kw.shape[1]) / station.prices_per_hour
            draw_kw *= hours < view.hours_to_end[:, None]
            if station.history:
                peak_kw = history.expected_peak_kw(view, self.past_peak)
            else:  # the building's base load comes with the cars' peak
                peak_kw = self.expected_peak_kw * busy.size * traffic.peak_still_expected(view)
                peak_kw += draw_kw.min(-1)
            peak_kw = np.maximum(peak_kw, draw_kw.max(-1))  # and its own peak is still to come
            peak_kw = ceiling_kw(view.peak_kw, 0.0, peak_kw, math.inf)  # a plan finds the rest
            rate = view.demand_rate_eur_per_kw / (
                1 + self.peak_sharing * traffic.later_busy_days(view)
            )
        delay = history.delay_eur(view, self.delay_eur) / station.prices_per_hour
        return StepInputs(view, cars, horizon, arrivals, expected, peak_kw, rate, delay)

    def _plan(self, inputs: StepInputs, i: int, slots: Ints, kw: Floats) -> None:
        """Write station `i`'s next steps into `kw`, a row a step, with the battery last."""
        cars = inputs.cars_in(i, slots)
        problem = self._problem(inputs, i, self._with_groups(inputs, i, cars))
        plan, (car, period, _) = self._solve(problem), problem.arcs
        soon = np.flatnonzero((period < self.interval) & (car < len(slots)))
        kw[period[soon], slots[car[soon]]] = plan.charge_kwh[soon]
        battery_kwh = plan.battery_kwh[: self.interval]
        kw[: len(battery_kwh), -1] = battery_kwh
        kw /= self.station.step_hours

    def _solve(self, problem: Problem) -> Plan:
        return solvers.solve(problem, self.solver)

    def _with_groups(self, inputs: StepInputs, i: int, cars: PlannedCars) -> PlannedCars:
        """The cars, and then the groups to come, while they can still matter."""
        station, share = self.station, float(inputs.arrivals[i])
        if share == 0:
            return cars
        always = station.has_battery or station.demand_eur_per_kw > 0
        before = math.inf if always else cars.departure.max(initial=0)
        if inputs.expected is None:
            minute = int(inputs.view.minute_of_week[i])
            groups = traffic.expected_cars(station, minute, share, before)
        else:  # a car that comes after all these have left can take nothing from them
            last = math.inf if station.has_battery else cars.departure.max(initial=0)
            groups = traffic.planned(station, Stays._make(x[i] for x in inputs.expected), last)
        return PlannedCars._make(map(np.concatenate, zip(cars, groups, strict=True)))

    def _problem(self, inputs: StepInputs, i: int, cars: PlannedCars) -> Problem:
        """Station `i`'s problem, up to the last departure."""
        view, horizon = inputs.view, inputs.horizon
        station, minute = view.station, int(view.minute_of_week[i])
        steps = max(math.ceil(cars.departure.max(initial=0)), 1)
        if station.has_battery:  # the episode, and with it the battery's use, lasts until midnight
            ahead = round(min(float(view.hours_to_end[i]), FORECAST_HOURS) / station.step_hours)
            steps = max(steps, ahead, (1440 - minute % 1440) // station.step_minutes)
        passed = minute % station.price_minutes // station.step_minutes
        edges = np.arange(steps + 1)
        hour = (edges[:-1] + passed) // station.steps_per_price
        taper = station.taper_kwh > 0 and not station.stated_plans
        if self._merges_steps and not taper:
            starts = (edges[:-1] + passed) % station.steps_per_price == 0
            starts |= (edges[:-1] <= self.interval) | (hour < self._hours_in_steps)
            edges, hour = np.append(edges[:-1][starts], steps), hour[starts]
        columns = horizon.columns(hour[-1] + 1)
        price, bound, solar, load, cap = (part[i][columns] for part in horizon)
        return Problem(
            station=station,
            **cars._asdict(),
            edges=edges,
            hour=hour,
            solar_kw=solar,
            load_kw=load,
            headroom_kw=cap,
            price_eur=price,
            bound_eur=bound,
            delay_eur=inputs.delay_eur[i] * np.arange(len(price), dtype=float),
            # Above the price, export would have the plan buy and sell at once.
            export_eur=np.minimum(station.export_eur_per_kwh or 0.0, price),
            budget=self.budget * station.prices_per_hour,
            demand_eur_per_kw=float(inputs.demand_eur_per_kw[i]),
            peak_kw=float(inputs.peak_kw[i]),
            stored_kwh=min(float(view.battery_kwh[i]), station.battery_kwh),
            taper=taper,
        )

    @cached_property
    def _merges_steps(self) -> bool:
        """Whether later steps are merged into hours, as they are where a plan takes long."""
        return bool(
            self.station.features & {"battery", "v2g", "export", "network", "demand_charge"}
        )


class NominalMPC(RobustMPC, takes=f"solver interval * {TAKES}"):
    """`RobustMPC` with a budget of 0. The other arguments are the same."""

    _fixed = MappingProxyType({"budget": 0.0})


class TunedRobustMPC(RobustMPC):
    """`RobustMPC` whose defaults use all its settings. The forecasts stay as they are shown."""

    _tuned_as = "robust-mpc-tuned"
    _merges_steps = True


def _round_under_peak(inputs: StepInputs, kw: Floats, battery_kw: Floats, key: Floats) -> Floats:
    """`kw` in whole amps, which are rounded up only while that sets no peak."""
    view = inputs.view
    offered = to_kw(view, to_action(view, kw, battery_kw, key))
    drawn = np.minimum(offered, most_kw(view))
    free_kw = room_under_kw(view, inputs.peak_kw) - battery_kw
    allowed = allocate(drawn, key, np.maximum(free_kw, kw.sum(-1)))
    cut = allowed < drawn - 1e-4
    offered[cut] = round_down_kw(allowed[cut], view.limit_kw[cut], view.station.charger_amps, 1e-6)
    return offered
