"""One way to solve a problem, whichever solver does the work."""

import warnings
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ev_gym._util.arrays import Bools
from ev_gym._util.checks import check_choice
from ev_gym.baselines.optimization import cones, flow
from ev_gym.baselines.optimization.problem import Plan, Problem
from ev_gym.errors import EVGymError, OptionError

if TYPE_CHECKING:
    from ev_gym.baselines.optimization.model import Model

SOLVERS = ("flow", "highs", "clarabel", "cvxpy-highs", "direct-clarabel")
"""`clarabel` and `cvxpy-highs` go through cvxpy. The others get their matrices directly."""

_SCALE = 1e3  # costs in EUR/MWh keep the tie-break above the solvers' tolerances
_EXACT_NODES = 20_000
_MOST_SUN_BINARIES = 48  # with more, a search among them would not end
_MANY_ARCS = 50_000  # the time of an interior point grows more slowly than that of the simplex
_CLARABEL = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-12, "tol_feas": 1e-11, "max_iter": 200}
_DIRECT = {"tol_gap_abs": 1e-8, "tol_gap_rel": 1e-9, "direct_solve_method": "qdldl"}
_CONIC = {"clarabel": "cvxpy-highs", "direct-clarabel": "highs"}
"""Each solver that knows cones, and the one that stands in for it where binaries are needed."""
_FOUND = ("optimal", "feasible")
"""Only a search among integers may stop at a limit with a plan, which is then "feasible"."""
_HAS_SOLUTION = 2  # HiGHS's kSolutionStatusFeasible
_HIGHS = {"dual_feasibility_tolerance": 1e-9, "mip_rel_gap": 1e-8, "mip_abs_gap": 1e-4}


class NoPlanError(EVGymError):
    """The solver gave up."""


def choose(solver: str | None, problem: Problem) -> str:
    """The named solver if it can solve problems like this one, or else by default the fastest."""
    check_choice("solver", solver, (None, *SOLVERS))
    if solver == "flow" and not problem.is_flow:
        raise OptionError(
            "The flow solver cannot model a battery, vehicle-to-grid, export, a taper, whole "
            "amps or several bills: use solver='highs', or leave the solver out."
        )
    if solver in _CONIC and problem.whole_amps:
        raise OptionError("Clarabel has no integer variables: use solver='highs'.")
    return solver or ("flow" if problem.is_flow else "highs")


def solve(problem: Problem, solver: str | None = None) -> Plan:
    """A plan for an MPC, which needs no binaries but those of whole amps.

    A battery or car may be planned to charge and discharge at once, and spare sun to be shed at a
    negative price. The flow solver does not use all that a three-phase network allows.
    """
    solver = choose(solver, problem)
    if solver == "flow":
        return flow.solve(problem)
    # Presolving costs more than it saves. It stays where it settles the ties of released results.
    quick = problem.station.has_v2g and not problem.station.has_battery
    return _in_order(_solved(problem, solver, {}, {"presolve": "off"} if quick else {})[0])


def solve_quickly(problem: Problem, nodes: int, gap_eur: float) -> Plan:
    """HiGHS's best plan for a problem with integers, within a number of nodes or a gap."""
    slow = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
    options: dict[str, Any] = {f"mip_heuristic_run_{name}": False for name in slow}
    options |= {"mip_detect_symmetry": False, "mip_allow_restart": False}
    options |= {"mip_max_nodes": nodes, "mip_abs_gap": _SCALE * gap_eur}
    return _in_order(_solved(problem, "highs", {}, options)[0])


def solve_exactly(problem: Problem, solver: str | None = None) -> Plan:
    """The optimal plan in which nothing runs both ways at once, as in the environment.

    Burning energy in losses pays at a negative price, and so does buying and selling at once
    when export pays more. Binary variables forbid it, the first only where a solution tries it.
    """
    least_eur = None
    if problem.sun_first.sum() > _MOST_SUN_BINARIES:
        problem, least_eur = _with_rounded_draws(problem)
    exclusive = {"sun": problem.sun_first & (problem.draws is None)}
    if problem.station.export_eur_per_kwh is not None:
        sells = problem.each_period(problem.export_eur - problem.price_eur) > 0
        exclusive["grid"] = sells & ~problem.sun_first
    wired = problem.station.network is not None
    flows = problem.is_flow and not wired and not problem.sun_first.any()
    if solver == "flow" and problem.is_flow and not flows:
        raise OptionError(
            "The flow solver is not exact under a network, or under a demand charge with negative "
            "prices: leave the solver out."
        )
    if solver is None and not flows:
        conic = wired or len(problem.arcs.car) > _MANY_ARCS
        solver = "direct-clarabel" if conic and not problem.whole_amps else "highs"
    solver = choose(solver, problem)
    if solver == "flow":
        return flow.solve(problem)
    while True:
        if any(mask.any() for mask in exclusive.values()):
            solver = _CONIC.get(solver, solver)
        model, status = _solved(problem, solver, exclusive, {"mip_max_nodes": _EXACT_NODES})
        more = False
        for name, (there, back) in model.opposites.items():
            known = exclusive.get(name, np.zeros(len(there.value), np.bool_))
            exclusive[name] = known | (np.minimum(there.value, back.value) > 1e-6)
            more |= bool((exclusive[name] & ~known).any())
        if not more:
            break
    if status != "optimal":
        message = f"The oracle's plan was not proved optimal within {_EXACT_NODES:,} nodes."
        warnings.warn(message, stacklevel=2)
    plan = _in_order(model)
    if least_eur is not None and (gap := plan.objective_eur - least_eur) > 0.005:
        warnings.warn(
            "With this much sun at negative prices under a demand charge, the oracle is not exact: "
            f"its objective is at most {gap:,.2f} {problem.station.currency} above the optimum.",
            stacklevel=2,
        )
    return plan


def _with_rounded_draws(problem: Problem) -> tuple[Problem, float]:
    """The problem that draws where the relaxed one does, and the latter's objective as a bound."""
    at = problem.sun_first
    relaxed = replace(problem, draws=(np.zeros(at.sum()), np.ones(at.sum())))
    model = _solved(relaxed, "direct-clarabel", {}, {})[0]
    draws = 1.0 * (model.grid.value > model.unused.value)[at]
    return replace(problem, draws=(draws, draws)), model.plan().objective_eur


def _solved(
    problem: Problem, solver: str, exclusive: dict[str, Bools], highs_options: dict[str, Any]
) -> tuple["Model", str]:
    from ev_gym.baselines.optimization.model import Model

    if not len(problem.arcs.car):  # no solver takes a variable of size zero
        problem = _with_idle_car(problem)
    direct = solver in ("highs", "direct-clarabel")
    language = import_module("ev_gym.baselines.optimization.linear" if direct else "cvxpy")
    model = Model(problem, language, exclusive)
    cost = model.cost + model.tie_break()
    if solver in _CONIC:
        status = _with_clarabel(model, cost, direct)
    else:
        status = _with_highs(model, _SCALE * cost, direct, _HIGHS | highs_options)
    if status not in _FOUND or model.grid.value is None:
        raise NoPlanError(f"The solver {solver} found no plan ({status}): try another solver.")
    return model, status


def _with_clarabel(model: "Model", cost: Any, direct: bool) -> str:
    cp, every = model.cp, np.arange(len(model.cones.period))
    parts = [model.current(every, angle) for angle in (0, np.pi / 2) if len(every)]
    if direct:
        return str(cp.Programme(cost, model.constraints).solve_with_clarabel(parts, _DIRECT))
    limits = [cp.SOC(np.ones(len(every)), cp.vstack(parts))] if parts else []
    return _through_cvxpy(cp, _SCALE * cost, model.constraints + limits, "CLARABEL", _CLARABEL)


def _with_highs(model: "Model", cost: Any, direct: bool, options: dict[str, Any]) -> str:
    """HiGHS knows no cones. It gets tangents to those that its plan breaks, until none is left."""
    cp, constraints = model.cp, model.constraints
    if direct:
        programme = cp.Programme(cost, constraints)
        status = str(programme.solve_with_highs(options))
    else:
        status = _through_cvxpy(cp, cost, constraints, "HIGHS", options)
    while status in _FOUND and len(model.cones.period):
        broken, angles = cones.tangents(model.currents())
        if not len(broken):
            break
        constraints.append(model.current(broken, angles) <= 1)
        if direct:
            status = programme.tighten(constraints[-1])
        else:
            status = _through_cvxpy(cp, cost, constraints, "HIGHS", options)
    return status


def _through_cvxpy(
    cvxpy: ModuleType, cost: Any, constraints: list[Any], name: str, options: dict[str, Any]
) -> str:
    programme = cvxpy.Problem(cvxpy.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings():  # our tolerances are far tighter than need be
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            programme.solve(solver=name, **options)
    except cvxpy.SolverError:
        return "failed"
    status, stats = str(programme.status), programme.solver_stats
    if name == "CLARABEL" and status != "optimal" and stats.num_iters >= options["max_iter"]:
        return "MaxIterations"  # it may call such a point almost solved
    if status == "user_limit" and programme.is_mixed_integer():
        return "feasible" if stats.extra_stats.primal_solution_status == _HAS_SOLUTION else status
    return "optimal" if status == "optimal_inaccurate" else status


def _with_idle_car(problem: Problem) -> Problem:
    """The problem with one more car, which can neither take nor give."""
    return replace(
        problem,
        need_kwh=np.append(problem.need_kwh, 0.0),
        arrival=np.append(problem.arrival, 0.0),
        departure=np.append(problem.departure, 1.0),
        charger_kw=0.0,
        reserve_kwh=0.0,
        circuit=0,
    )


def _in_order(model: "Model") -> Plan:
    plan, problem = model.plan(), model.problem
    if not problem.arcs.limit_kwh.any():
        return replace(plan, charge_kwh=np.empty(0))
    if problem.cars_are_plain:
        return replace(plan, charge_kwh=flow.share_out(problem, np.maximum(plan.charge_kwh, 0)))
    return plan
