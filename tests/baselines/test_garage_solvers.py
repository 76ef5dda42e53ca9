"""The demand charge, the network and a building in the model, and in the flow solver."""

import os
from dataclasses import replace

import numpy as np
import pytest

from ev_gym.baselines.optimization import cones, flow, solvers
from ev_gym.baselines.optimization.problem import Problem
from ev_gym.errors import OptionError
from ev_gym.network import Network, Node, Port
from ev_gym.station import Station
from problems import awkward

PROBLEMS = int(os.environ.get("EV_GYM_PROBLEMS", 150))
EXACT = ["highs", "cvxpy-highs", "clarabel", "direct-clarabel"]


def tree(phases, primary_amps=None):
    """A panel of 10 kW a line under a main of 15 kW, with a port on each of both nodes' phases."""
    nodes = Node("main", "meter", 60, primary_amps), Node("panel", "main", 40)
    ports = [Port(f"{node.name} {each}", node.name, each) for node in nodes for each in phases]
    return Network(250, nodes, tuple(ports))


DELTA, WYE, SINGLE = tree(["AB", "BC", "CA"], 24), tree(["A", "B", "ABC"]), tree([None])


def hourly(need, departure, price, ports=(), **fields):
    network = DELTA if ports else None
    station = {"has_load": "load_kw" in fields, "network": network}
    hours = len(price)
    return Problem(
        station=Station(step_minutes=60, efficiency=1, charger_kw=10, **station),
        need_kwh=np.array(need, float),
        arrival=np.zeros(len(need)),
        departure=np.array(departure, float),
        circuit=np.array([DELTA.circuits[port] for port in ports]) if ports else 0,
        edges=np.arange(hours + 1),
        hour=np.arange(hours),
        price_eur=np.array(price, float),
        bound_eur=np.zeros(hours),
        **{"solar_kw": np.zeros(hours), **fields},
    )


def billed(seed, network=None):
    """An awkward problem, mostly with a demand charge and often with a building."""
    problem, random = awkward(seed), np.random.default_rng([seed, 1])
    has_load = bool(random.random() < 0.5)
    load_kw = has_load * random.uniform(0, 25, len(problem.price_eur))
    if has_load and problem.budget:  # at a negative price, only the model may shun the grid's risk
        problem = replace(problem, price_eur=abs(problem.price_eur))
    circuits = list(network.circuits.values()) if network else [0]
    return replace(
        problem,
        station=replace(problem.station, has_load=has_load, network=network),
        circuit=random.choice(circuits, len(problem.need_kwh)),
        load_kw=load_kw,
        headroom_kw=np.maximum(problem.station.grid_kw, load_kw - problem.solar_kw),
        demand_eur_per_kw=random.choice([0, 0.02, 0.3, 3]),
        peak_kw=random.choice([0, 4, 15]),
    )


def worst_loading(problem, plan):
    network, kw = problem.station.network, np.zeros((len(problem.hour), len(problem.need_kwh)))
    car, period, _ = problem.arcs
    kw[period, car] = plan.charge_kwh / problem.period_hours[period]
    return network.loading(np.broadcast_to(problem.circuit, kw.shape), kw).max()


@pytest.mark.parametrize("solver", solvers.SOLVERS)
class TestWorkedCases:
    @pytest.mark.parametrize(
        ("rate", "paid_kw", "drawn", "cost"),
        [(0.05, 0, [10, 2], 1.4 + 0.5), (0.2, 0, [6, 6], 1.8 + 1.2), (0.2, 7, [7, 5], 1.7)],
    )
    def test_the_peak_rises_while_the_cheap_hour_pays_for_it(
        self, solver, rate, paid_kw, drawn, cost
    ):
        problem = hourly([12], [2], [0.1, 0.2], demand_eur_per_kw=rate, peak_kw=paid_kw)
        plan = solvers.solve_exactly(problem, solver)
        assert plan.grid_kwh == pytest.approx(drawn, abs=1e-4)
        assert plan.objective_eur == pytest.approx(cost)

    def test_cars_fill_the_valley_of_a_building(self, solver):
        problem = hourly([8], [2], [0.1, 0.1], load_kw=np.array([7.0, 1]), demand_eur_per_kw=0.5)
        plan = solvers.solve_exactly(problem, solver)
        assert plan.charge_kwh == pytest.approx([1, 7], abs=1e-4)
        assert plan.objective_eur == pytest.approx(1.6 + 4)

    def test_two_phases_share_a_line(self, solver):
        # Equal currents on AB and CA load line A with √3 times each.
        plan = solvers.solve(hourly([10, 10], [1, 1], [0.0], ["panel AB", "panel CA"]), solver)
        assert plan.charge_kwh == pytest.approx([10 / 3**0.5] * 2, abs=0.02)
        assert plan.objective_eur == pytest.approx(20 - 20 / 3**0.5, abs=1e-4)


@pytest.mark.parametrize("solver", EXACT)
def test_under_a_demand_charge_the_sun_goes_first_at_a_negative_price(solver):
    # Shedding it would earn 0.06 more, at no higher peak.
    problem = hourly([6, 8], [1, 2], [-0.01, 0.1], solar_kw=np.array([6.0, 0]))
    problem = replace(problem, arrival=np.array([0.0, 1]), demand_eur_per_kw=0.5)
    assert solvers.solve_exactly(problem, solver).objective_eur == pytest.approx(4 + 0.8)


@pytest.mark.parametrize("network", [None, SINGLE], ids=["no network", "single phase"])
def test_the_flow_solver_equals_highs(network):
    rose = 0
    for seed in range(PROBLEMS):
        problem = billed(seed, network)
        plan, reference = solvers.solve(problem, "flow"), solvers.solve(problem, "highs")
        assert plan.objective_eur == pytest.approx(reference.objective_eur, rel=1e-5, abs=1e-5), (
            seed
        )
        assert network is None or worst_loading(problem, plan) <= 1 + 1e-6
        peak_kw = (plan.grid_kwh / problem.period_hours).max()
        rose += problem.demand_eur_per_kw > 0 and peak_kw > problem.peak_kw + 1
    assert rose > PROBLEMS / 6


@pytest.mark.parametrize("network", [DELTA, WYE], ids=["delta", "wye"])
def test_cones_tangents_and_boxes_keep_every_line(network):
    full = 0
    for seed in range(PROBLEMS // 5):
        problem = billed(seed, network)
        plans = [solvers.solve(problem, each) for each in ("direct-clarabel", "highs", "flow")]
        conic, tangents, boxes = (plan.objective_eur for plan in plans)
        assert tangents == pytest.approx(conic, rel=1e-4, abs=1e-4), seed
        assert boxes >= conic - 1e-4
        loadings = [worst_loading(problem, plan) for plan in plans]
        assert max(loadings) <= 1 + 1e-5, seed
        full += min(loadings) > 0.999
    assert full > PROBLEMS / 50


def test_only_the_cones_that_can_bind_are_stated():
    problem = hourly([9, 9], [1, 3], [0.1] * 3, ["main AB", "main AB"])
    assert set(cones.can_bind(problem).period) == {0}


def test_each_scenario_is_solved_as_it_would_be_alone():
    for seed in range(20):
        problem, random = billed(seed), np.random.default_rng(seed)
        shares = random.uniform(0.5, 1, (3, 4, len(problem.need_kwh)))
        stays = problem.departure - problem.arrival
        scenarios = flow.Scenarios(
            need_kwh=shares[0] * problem.need_kwh,
            departure=problem.arrival + shares[1] * stays,
            charger_kw=shares[2] * problem.station.charger_kw,
            price_eur=problem.price_eur * random.uniform(0.5, 2, (4, len(problem.price_eur))),
        )
        alone = [
            flow.solve(replace(problem, **dict(zip(scenarios._fields, row, strict=True))))
            for row in zip(*scenarios, strict=True)
        ]
        together = flow.solve_scenarios(problem, scenarios).objective_eur
        assert together == pytest.approx([plan.objective_eur for plan in alone], abs=1e-8)


def test_the_oracle_refuses_the_flow_solver_where_it_is_not_exact():
    with pytest.raises(OptionError, match="not exact under a network"):
        solvers.solve_exactly(hourly([9], [1], [0.1], ["main AB"]), "flow")


@pytest.mark.parametrize("solver", ["clarabel", "direct-clarabel"])
def test_clarabel_has_failed_whenever_it_stops_at_its_limit(solver, monkeypatch):
    """Near the end it calls its point almost solved, and before that cvxpy has a value too."""
    problem, outcomes = hourly([12, 7], [3, 2], [0.3, 0.1, 0.2]), []
    for limit in range(1, 16):
        for options in (solvers._CLARABEL, solvers._DIRECT):
            monkeypatch.setitem(options, "max_iter", limit)
        try:
            outcomes.append(solvers.solve(problem, solver).objective_eur)
        except solvers.NoPlanError as error:
            assert "MaxIterations" in str(error)
    assert 0 < len(outcomes) < 13
    assert outcomes == pytest.approx([0.1 * 17 + 0.2 * 2] * len(outcomes), abs=1e-7)


@pytest.mark.parametrize("solver", ["highs", "cvxpy-highs"])
def test_highs_has_failed_if_it_stops_a_linear_programme_at_its_limit(solver, monkeypatch):
    for name, value in {
        "simplex_iteration_limit": 1,
        "presolve": "off",
        "simplex_strategy": 4,
    }.items():
        monkeypatch.setitem(solvers._HIGHS, name, value)
    with pytest.raises(solvers.NoPlanError, match="limit"):
        solvers.solve(hourly([12, 7], [3, 2], [0.3, 0.1, 0.2]), solver)
