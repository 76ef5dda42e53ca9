"""The perfect-foresight optimum: the one policy that reads the future."""

from dataclasses import replace
from typing import Any

import numpy as np

from ev_gym._util.arrays import Floats, Floats32, Ints
from ev_gym._util.checks import check_choice
from ev_gym.actions import to_action
from ev_gym.baselines.contract import OPTIMAL
from ev_gym.baselines.optimization import solvers
from ev_gym.baselines.optimization.problem import Plan, Problem
from ev_gym.baselines.policy import Policy, State
from ev_gym.errors import OptionError
from ev_gym.observation import View
from ev_gym.scenario.episodes import Scenario
from ev_gym.simulator import Simulator


def whole_episode(scenario: Scenario, episode: int, price_eur: Floats) -> Problem:
    """An episode as one problem, with its true cars and sun, at the given price for each hour."""
    station, cars, hours = scenario.station, scenario.cars_of(episode), scenario.hours_of(episode)
    record = scenario.episodes[episode]
    later = scenario.bills_of(episode)[1:]
    edges = np.arange(record["steps"] + 1)

    # The building is served even above the cap. Once the next episode pays for it, it only takes
    # its share of the sun and the cap.
    solar_kw, load_kw = (hours[name] / station.step_hours for name in ("solar_kwh", "load_kwh"))
    own = np.arange(len(hours)) * station.steps_per_price < record["own_steps"]
    net_kw = load_kw - solar_kw
    cap_kw = hours["cap_kwh"] / station.step_hours if station.has_grid_limit else station.grid_kw
    left_kw = np.maximum(cap_kw - np.maximum(net_kw, 0), 0)
    return Problem(
        station=station,
        need_kwh=cars["need_kwh"].copy(),
        arrival=cars["arrival_s"] / (60 * station.step_minutes),
        departure=cars["departure_s"] / (60 * station.step_minutes),
        charger_kw=np.where(cars["max_kw"] > 0, cars["max_kw"], station.charger_kw),
        reserve_kwh=station.v2g_depth_kwh,
        circuit=cars["circuit"].astype(np.int64),
        edges=edges,
        hour=edges[:-1] // station.steps_per_price,
        solar_kw=np.where(own, solar_kw, np.maximum(-net_kw, 0)),
        load_kw=load_kw * own,
        headroom_kw=np.where(own, np.maximum(cap_kw, net_kw), left_kw),
        demand_eur_per_kw=float(record["demand_eur_per_kw"]),
        later_bills=tuple(later[["first_step", "demand_eur_per_kw"]].tolist()),
        battery_credit=station.has_battery_credit,
        price_eur=price_eur,
        bound_eur=hours["bound_eur"].copy(),
        export_eur=station.export_eur_per_kwh or 0.0,
        taper=station.taper_kwh > 0,
    )


class Oracle(Policy):
    """Plans each episode of `env` once, knowing every arrival, price and hour of sun.

    The plan ignores whole amps. Where chargers need them, its objective is a lower bound that
    no policy can reach, and `evaluate` replays it on chargers that take any current.

    Args:
        env: The environment that it will act in, single or vector.
        solver: As for `RobustMPC`.
    """

    contract = replace(OPTIMAL.leaving_idle("whole_amps", "history"), quiet=True)

    def __init__(self, env: Any, solver: str | None = None) -> None:
        super().__init__(env)
        check_choice("solver", solver, (None, *solvers.SOLVERS))
        self.solver = solver
        owner = getattr(env, "envs", env)
        simulator = getattr(getattr(owner, "unwrapped", owner), "simulator", env)
        if not isinstance(simulator, Simulator):
            raise OptionError("The oracle reads an environment's future: pass the environment.")
        self.simulator = simulator
        self._plans: dict[int, tuple[object, Plan, Floats, Ints]] = {}

    def plan(self, index: int = 0) -> Plan:
        """The plan for the episode that the environment, or station `index` of it, is in."""
        return self._planned(index)[0]

    def _planned(self, i: int) -> tuple[Plan, Floats, Ints]:
        """The plan, each arc's share of its limit, and where each car's step 0 would lie."""
        simulator = self.simulator
        if not simulator.started:
            raise OptionError("There is no episode to plan yet: call reset() first.")
        key = simulator.drawn(i)
        if i not in self._plans or self._plans[i][0] != key:
            problem = whole_episode(simulator.scenario, key[0], simulator.paid_prices(i))
            car, period, limit_kwh = problem.arcs
            origins = np.full(len(problem.need_kwh), np.iinfo(np.int32).min, np.int64)
            origins[car] = np.arange(len(car)) - period
            plan = solvers.solve_exactly(problem, self.solver)
            shares = plan.charge_kwh / np.where(limit_kwh > 0, limit_kwh, np.inf)
            self._plans[i] = (key, plan, shares, origins)
        return self._plans[i][1:]

    def decide(self, view: View, state: State) -> Floats32:
        simulator, hours = self.simulator, self.station.step_hours
        if not np.array_equal(view.values, simulator.observe()):
            raise OptionError(
                "This is not the current observation of the environment that the oracle was made "
                "from: make it from the one that you step, and pass the observation unchanged."
            )
        seated, (steps, ended) = simulator.seated(), simulator.progress()
        share, battery_kwh = np.zeros(seated.shape), np.zeros(len(seated))
        for i in np.flatnonzero(~ended).tolist():
            plan, shares, origins = self._planned(i)
            slots = np.flatnonzero(seated[i] >= 0)
            arcs = origins[seated[i, slots]] + steps[i]
            share[i, slots[arcs >= 0]] = shares[arcs[arcs >= 0]]
            battery_kwh[i] = plan.battery_kwh[steps[i]]
        return to_action(view, share * view.limit_kw, battery_kwh / hours)
