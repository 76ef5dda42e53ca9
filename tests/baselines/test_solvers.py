"""The solvers judge each other. EV_GYM_PROBLEMS=10000 runs the full set of random problems."""

import itertools
import os
from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from scipy.optimize import linprog

from ev_gym.baselines.optimization import solvers
from ev_gym.baselines.optimization.model import Model
from ev_gym.baselines.optimization.problem import Problem, worst_case_extra_eur
from ev_gym.errors import OptionError
from ev_gym.experiments.speed.problems import workday
from ev_gym.station import Station
from problems import awkward

PROBLEMS = int(os.environ.get("EV_GYM_PROBLEMS", 300))


def hourly(need, stays, price, *, bound=None, solar=None, station=None, **fields):
    """A problem in steps of an hour, on lossless 10 kW chargers unless `station` says otherwise."""
    hours = len(price)
    arrival, departure = np.array(stays, float).reshape(-1, 2).T
    return Problem(
        station=Station(
            **{"step_minutes": 60, "efficiency": 1, "charger_kw": 10, **(station or {})}
        ),
        need_kwh=np.array(need, float),
        arrival=arrival.copy(),
        departure=departure.copy(),
        edges=np.arange(hours + 1),
        hour=np.arange(hours),
        solar_kw=np.array(solar or [0] * hours, float),
        price_eur=np.array(price, float),
        bound_eur=np.array(bound or [0] * hours, float),
        **fields,
    )


def cost_if_feasible(problem, plan, slack=1e-7):
    """Check a plan against the problem's own numbers, and price it without any solver."""
    station, (car, period, _) = problem.station, problem.arcs
    plugged = np.minimum(problem.departure[car], period + 1) - np.maximum(
        problem.arrival[car], period
    )
    assert (plan.charge_kwh >= -slack).all()
    assert (plan.charge_kwh <= plugged * station.charger_kw * station.step_hours + slack).all()
    unmet = problem.need_kwh - station.efficiency * np.bincount(
        car, plan.charge_kwh, len(problem.need_kwh)
    )
    assert (unmet >= -slack).all()
    load = np.bincount(period, plan.charge_kwh, len(problem.hour))
    assert (plan.grid_kwh >= -slack).all()
    assert (plan.grid_kwh <= station.grid_kw * station.step_hours + slack).all()
    sun = load - plan.grid_kwh
    assert (sun >= -slack).all()
    assert (sun <= problem.solar_kw[problem.hour] * station.step_hours + slack).all()
    bought = np.bincount(problem.hour, plan.grid_kwh)
    return (
        problem.price_eur @ bought
        + worst_case_extra_eur(bought, problem.bound_eur, problem.budget)
        + problem.each_period(problem.delay_eur) @ load
        + station.unmet_eur_per_kwh * unmet.sum()
    )


@pytest.mark.parametrize("part", range(4))
@pytest.mark.mostly_slow(4)
def test_flow_is_feasible_and_equals_clarabel(part):
    for seed in range(part, PROBLEMS, 4):
        problem = awkward(seed)
        plan, reference = solvers.solve(problem, "flow"), solvers.solve(problem, "clarabel")
        expected = pytest.approx(reference.objective_eur, rel=1e-6, abs=1e-6)
        assert plan.objective_eur == expected, seed
        assert cost_if_feasible(problem, plan) == expected, seed


def test_the_random_problems_are_awkward():
    problems = [awkward(seed) for seed in range(300)]
    plans = [solvers.solve(problem) for problem in problems]
    pairs = list(zip(problems, plans, strict=True))
    assert sum(len(p.need_kwh) == 0 for p in problems) > 5
    assert sum((p.price_eur < 0).any() for p in problems) > 50
    assert sum(len(set(p.price_eur)) < len(p.price_eur) for p in problems) > 50
    assert sum(p.budget % 1 > 0 and p.bound_eur.any() for p in problems) > 30
    assert sum(np.isclose(plan.grid_kwh, p.cap_kwh).any() for p, plan in pairs) > 50
    assert sum(plan.charge_kwh.sum() < p.need_kwh.sum() - 1 for p, plan in pairs) > 50


@pytest.mark.parametrize("solver", ["highs", "cvxpy-highs"])
@pytest.mark.mostly_slow(2)
def test_highs_equals_clarabel(solver):
    for problem in [*map(awkward, range(40)), workday(50, 0)]:
        plan, reference = solvers.solve(problem, solver), solvers.solve(problem, "clarabel")
        expected = pytest.approx(reference.objective_eur, rel=1e-6, abs=1e-6)
        assert plan.objective_eur == expected
        assert cost_if_feasible(problem, plan, slack=1e-6) == expected


@pytest.mark.parametrize("solver", solvers.SOLVERS)
class TestWorkedCases:
    def test_sun_then_the_cheapest_hour(self, solver):
        problem = hourly([15], [(0, 3)], [0.05, 0.02, 0.03], solar=[2, 0, 0])
        plan = solvers.solve(problem, solver)
        assert plan.charge_kwh == pytest.approx([2, 10, 3], abs=1e-5)
        assert plan.objective_eur == pytest.approx(0.29)

    def test_a_budget_of_one_spreads_the_risk(self, solver):
        # All in hour 0 risks 10 × (0.02 + 0.04). Half in each costs 0.25, and 5 × 0.04 at worst.
        problem = hourly([10], [(0, 2)], [0.02, 0.03], bound=[0.04, 0.04], budget=1)
        plan = solvers.solve(problem, solver)
        assert plan.charge_kwh == pytest.approx([5, 5], abs=1e-5)
        assert plan.objective_eur == pytest.approx(0.45)

    def test_a_negative_price_neither_overfills_nor_uses_sun(self, solver):
        plan = solvers.solve(hourly([4], [(0, 2)], [0.0, -0.1], solar=[9, 9]), solver)
        assert plan.grid_kwh == pytest.approx([0, 4], abs=1e-5)
        assert plan.objective_eur == pytest.approx(-0.4)

    def test_an_impossible_need_is_priced_as_unmet(self, solver):
        problem = hourly([9, 9], [(0, 1)] * 2, [0.1], station={"grid_kw": 10, "efficiency": 0.9})
        assert solvers.solve(problem, solver).objective_eur == pytest.approx(1 + 9)

    def test_ties_go_to_the_earlier_step_then_the_earlier_departure(self, solver):
        problem = hourly([10, 10], [(0, 4), (0, 3)], [0.03] * 4, station={"grid_kw": 10})
        plan = solvers.solve(problem, solver)
        assert plan.charge_kwh == pytest.approx([0, 10, 0, 0, 10, 0, 0], abs=1e-3)

    def test_no_cars(self, solver):
        plan = solvers.solve(hourly([], [], [-0.1, 0.1], bound=[1, 1], budget=1), solver)
        assert plan.objective_eur == pytest.approx(0, abs=1e-9)
        assert plan.charge_kwh.shape == (0,)

    def test_the_budgets_two_ends(self, solver):
        problem = workday(8, 3, step_minutes=60)
        nominal = replace(problem, bound_eur=0 * problem.bound_eur)
        dearest = replace(nominal, price_eur=problem.price_eur + problem.bound_eur)
        for budget, plain in ((0, nominal), (24, dearest)):
            robust = solvers.solve(replace(problem, budget=budget), solver)
            assert robust.objective_eur == pytest.approx(solvers.solve(plain).objective_eur)


@pytest.mark.parametrize("budget", [0.4, 1, 2.5, 30])
def test_the_dual_term_is_the_closed_form_worst_case(budget):
    problem = replace(workday(10, 1, step_minutes=30), budget=budget)
    model = Model(problem, cvxpy)
    cvxpy.Problem(cvxpy.Minimize(model.cost), model.constraints).solve(solver="HIGHS")
    bought = np.bincount(problem.hour, model.grid.value)
    closed_form = worst_case_extra_eur(bought, problem.bound_eur, budget)
    adversary = linprog(-problem.bound_eur * bought, np.ones((1, 24)), [budget], bounds=(0, 1))
    assert closed_form > 0.1
    assert closed_form == pytest.approx(model.protection.value)
    assert closed_form == pytest.approx(-adversary.fun)


BATTERY = {"battery_kwh": 9, "battery_kw": 20, "battery_efficiency": 0.9}


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
class TestHarderStations:
    def test_a_battery_buys_early(self, solver):
        # 10 kWh bought at 0.01 store 9 and release 8.1, at a wear of 0.005 each.
        plan = solvers.solve_exactly(
            hourly([10], [(1, 2)], [0.01, 0.2, 0], station=BATTERY), solver
        )
        assert plan.battery_kwh[:2] == pytest.approx([10, -8.1], abs=1e-5)
        assert plan.objective_eur == pytest.approx(0.1 + 8.1 * 0.005 + 1.9 * 0.2)

    def test_a_battery_does_not_burn_energy_at_a_negative_price(self, solver):
        problem = hourly([], [], [-0.5], station=BATTERY)
        assert solvers.solve(problem, solver).objective_eur < -5.5
        assert solvers.solve_exactly(problem, solver).objective_eur == pytest.approx(-5)

    def test_a_car_lends_to_another(self, solver):
        station = {"v2g_depth_kwh": 4}
        problem = hourly([0, 6], [(0, 2), (0, 1)], [0.3, 0.02], station=station, reserve_kwh=4.0)
        plan = solvers.solve_exactly(problem, solver)
        assert plan.charge_kwh == pytest.approx([-4, 4, 6], abs=1e-5)
        assert plan.objective_eur == pytest.approx(2 * 0.3 + 4 * 0.005 + 4 * 0.02)

    def test_nothing_is_bought_and_sold_at_once(self, solver):
        station = {"export_eur_per_kwh": 0.1}
        problem = hourly([], [], [0.02], solar=[5], station=station, export_eur=0.1)
        assert solvers.solve_exactly(problem, solver).objective_eur == pytest.approx(-0.5)

    def test_a_taper_slows_the_last_hours(self, solver):
        # With 20 of 40 kWh to go a car takes 6/32 + 26/32 × 20/40 of the charger's power.
        problem = hourly([20], [(0, 1)], [0.0], station={"taper_kwh": 40}, taper=True)
        assert solvers.solve(problem, solver).charge_kwh == pytest.approx([10 * 19 / 32])


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
@pytest.mark.parametrize("departures", [(4, 3), (3, 4)])
@pytest.mark.parametrize("station", [{"v2g_depth_kwh": 4}, {"taper_kwh": 1}], ids=["v2g", "taper"])
def test_the_model_itself_gives_ties_to_the_earlier_departure(solver, departures, station):
    """Such cars are not put in order afterwards, so only the model's own tie-break does it."""
    stays, taper = [(0, each) for each in departures], "taper_kwh" in station
    station = station | {"grid_kw": 10}
    problem = hourly([10, 10], stays, [0.03] * 4, station=station, taper=taper)
    first_hour = solvers.solve(problem, solver).charge_kwh[problem.arcs.period == 0]
    assert first_hour == pytest.approx([10 * (each == 3) for each in departures], abs=0.01)


@pytest.mark.parametrize("solver", ["highs", "cvxpy-highs"])
@pytest.mark.parametrize("cap", [5.5, 6, 11.9, 20.5, 33, 41.7])
def test_whole_amps_equal_trying_every_current(solver, cap):
    need = np.array([2.5, 9.3, 40])
    station = {"charger_kw": 32, "grid_kw": cap, "whole_amps": True}
    problem = hourly(need, [(0, 1)] * 3, [0.0], station=station, whole_amps=True)
    draws = np.minimum(list(itertools.product([0, *range(6, 33)], repeat=3)), need).sum(1)
    best = draws[draws <= cap + 1e-9].max()
    assert solvers.solve(problem, solver).charge_kwh.sum() == pytest.approx(best)


def test_a_solver_that_does_not_apply_is_refused():
    with pytest.raises(OptionError, match="solver='highs'"):
        solvers.solve(hourly([], [], [0.1], station=BATTERY), "flow")
    with pytest.raises(OptionError, match="solver must be one of"):
        solvers.solve(hourly([], [], [0.1]), "gurobi")
