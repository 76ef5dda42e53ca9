"""A solver for the nominal and the robust problem, with no LP library.

Cars supply demand along arcs to periods, and periods to their hours. Cost sits only on the
*segments* by which demand leaves this network: a period's sun, an hour's grid energy at the
nominal price up to λ ÷ bound, and its grid energy at nominal + bound beyond that. For a fixed λ
it is therefore optimal to fill the segments in order of cost, each as far as augmenting paths
allow. The total is convex and piecewise linear in λ, and cutting planes find its minimum. The
same holds for the peak under a demand charge, which caps every period.

It is exact, except that it keeps a station's wiring by the narrower limits of `boxes`.
"""

from typing import Any, NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats, Ints
from ev_gym._util.jit import compiled, subroutine
from ev_gym.baselines.optimization import boxes
from ev_gym.baselines.optimization.graph import (
    OPEN,
    TINY_KWH,
    Graph,
    build,
    by_departure,
    draw,
    new_search,
    sort_stably,
)
from ev_gym.baselines.optimization.problem import Plan, Problem

_NONE = np.zeros(0)


class Scenarios(NamedTuple):
    """Versions of a problem, a row each. No car leaves later than in the problem itself."""

    need_kwh: Floats
    departure: Floats
    charger_kw: Floats
    price_eur: Floats


class Solutions(NamedTuple):
    """A row for each version of a problem."""

    objective_eur: Floats
    charge_kwh: Floats
    grid_kwh: Floats
    marginal_eur: Floats
    """What one more kWh at each car's plug would cost at this peak, at most its penalty."""


def solve(problem: Problem) -> Plan:
    """The best plan of a problem that `is_flow`."""
    parts = (problem.arcs.limit_kwh, problem.need_kwh, problem.departure, problem.price_eur)
    found = _solutions(problem, *(part[None] for part in parts))
    grid = found.grid_kwh[0]
    return Plan(
        objective_eur=float(found.objective_eur[0]),
        charge_kwh=found.charge_kwh[0],
        grid_kwh=grid,
        battery_kwh=0 * grid,
    )


def solve_scenarios(problem: Problem, scenarios: Scenarios) -> Solutions:
    """The best plan of each scenario, on the arcs of the problem."""
    (car, period, _), edges = problem.arcs, problem.edges
    begins = np.maximum(problem.arrival[car], edges[period])
    steps = np.maximum(np.minimum(scenarios.departure.take(car, 1), edges[period + 1]) - begins, 0)
    limit_kwh = scenarios.charger_kw.take(car, 1) * problem.station.step_hours * steps
    return _solutions(problem, limit_kwh, *scenarios[:2], scenarios.price_eur)


def share_out(problem: Problem, charge_kwh: Floats) -> Floats:
    """The plan in which earlier departures charge earlier, with each circuit's load unchanged."""
    car, period, limit_kwh = problem.arcs
    demand, hour = problem.need_kwh / problem.station.efficiency, problem.hour
    if problem.station.network is not None:  # each circuit has periods of its own
        circuit = problem.arc_circuit
        pairs, period = np.unique(circuit * len(hour) + period, return_inverse=True)
        hour = hour[pairs % len(hour)]
    graph, forward = build(car, period, hour, len(demand), len(problem.price_eur))
    shared, order = charge_kwh.copy(), np.empty((2, len(demand)), np.int64)
    cars = (demand, problem.departure, order)
    by_departure(graph, new_search(graph), forward, period, limit_kwh, shared, *cars)
    return shared


def _solutions(
    problem: Problem, limit_kwh: Floats, need_kwh: Floats, departure: Floats, price_eur: Floats
) -> Solutions:
    station, (car, period, _) = problem.station, problem.arcs
    solar, cap, building, box_kwh = problem.solar_kwh, problem.cap_kwh, 0 * problem.cap_kwh, _NONE
    if station.has_load:  # the building is served first, from the sun unless that is shed
        load, paid = problem.load_kwh, problem.each_period(problem.price_eur) < 0
        paid &= ~problem.sun_first
        building = np.minimum(np.where(paid, load, np.maximum(load - solar, 0)), cap)
        solar, cap = np.maximum(solar - load + building, 0), cap - building
    if station.network is not None:
        car, period, box_kwh = boxes.route(problem, station.network)
    (count, arcs), hours, rate = limit_kwh.shape, len(problem.bound_eur), problem.demand_eur_per_kw
    cars, periods = need_kwh.shape[1] + len(box_kwh), len(problem.hour)
    graph, forward = build(car, period, problem.hour, cars, hours)
    most = periods + 2 * hours
    task = _Task(
        graph=graph,
        links=forward[len(car) :],
        hour=problem.hour,
        period_hours=problem.period_hours,
        demand=np.zeros(cars),
        segments=(np.empty(most, np.int64), np.empty(most), np.empty(most), np.empty(most)),
        order=np.empty((2, max(most, cars)), np.int64),
        cap=cap,
        building=building,
        building_stakes=problem.bound_eur * np.bincount(problem.hour, building, hours),
        cost=np.empty(hours),
        bound=problem.bound_eur,
        unmet=float(station.unmet_eur_per_kwh * station.efficiency),
        budget=float(problem.budget),
        grid=np.empty(periods),
        stakes=np.empty(hours),
    )
    shapes = ((count,), (count, arcs), (count, periods), need_kwh.shape)
    found = Solutions(*map(np.empty, shapes))
    _solve_each(
        tuple(task),
        new_search(graph),
        (forward, period, box_kwh),
        (limit_kwh, need_kwh / station.efficiency, departure, price_eur),
        (solar, problem.delay_eur + 0 * problem.price_eur),
        (np.zeros(len(graph[1])), np.empty(len(car)), np.empty(len(car)), np.zeros(cars)),
        tuple(found),
        float(rate) if rate else None,
        float(problem.peak_kw),
    )
    return found


class _Task(NamedTuple):
    """What stays the same while λ and the peak are searched for."""

    graph: Graph
    links: Ints
    """The edge from each period to its hour."""
    hour: Ints
    period_hours: Floats
    demand: Floats
    segments: tuple[Ints, Floats, Floats, Floats]
    """Each one's node, cost, size, and size per unit of λ. Those not in use cost infinity."""
    order: Ints
    """The first row has the segments by cost, then time, sun first. The second is for sorting."""
    cap: Floats
    building: Floats
    """What the building draws from the grid in each period. `cap` is what it leaves."""
    building_stakes: Floats
    cost: Floats
    bound: Floats
    unmet: float
    budget: float
    grid: Floats
    """Working space for each period, as `stakes` is for each hour."""
    stakes: Floats


@subroutine
def _set_segments(task: _Task, solar: Floats, price: Floats, delay: Floats) -> None:
    node, cost, size, per_lambda = task.segments
    hour, bound, cars = task.hour, task.bound, len(task.demand)
    for k in range(len(node)):
        cost[k], per_lambda[k] = np.inf, 0.0
    for h in range(len(price)):
        task.cost[h] = price[h] + delay[h]
    k = 0
    for t in range(len(hour)):
        h = hour[t]
        if solar[t] > 0:
            node[k], cost[k], size[k] = cars + t, delay[h], solar[t]
            k += 1
        if t + 1 == len(hour) or hour[t + 1] != h:
            if bound[h] > 0:
                node[k], cost[k] = cars + len(hour) + h, task.cost[h]
                size[k], per_lambda[k] = -task.building_stakes[h] / bound[h], 1 / bound[h]
                k += 1
            node[k], cost[k], size[k] = cars + len(hour) + h, task.cost[h] + bound[h], np.inf
            k += 1
    sort_stably(cost, task.order[0], task.order[1])


@subroutine
def _fill(task: _Task, search: Any, empty: Floats, lam: float) -> float:
    """Fill the segments at this λ, and return the cost, unmet demand included."""
    room, supply, closed_at = search[:3]
    node, cost, size, per_lambda = task.segments
    for e in range(len(room)):
        room[e] = empty[e]
    left = 0.0
    for i in range(len(task.demand)):
        supply[i] = task.demand[i]
        left += task.demand[i]
    for v in range(len(closed_at)):
        closed_at[v] = OPEN
    total = 0.0
    for rank in range(len(node)):
        k = task.order[0, rank]
        if cost[k] > task.unmet:
            break
        wanted = lam * per_lambda[k] + size[k] if per_lambda[k] > 0 else size[k]
        got = draw(task.graph, search, node[k], wanted, cost[k])
        total += got * cost[k]
        left -= got
    for stake in task.building_stakes:
        total += max(stake - lam, 0.0)
    return total + left * task.unmet


@subroutine
def _lambda_saving(task: _Task, closed_at: Floats, lam: float) -> float:
    """What one more unit of λ would save, by the hours' dual prices."""
    saving, first = 0.0, len(closed_at) - len(task.cost)
    for h in range(len(task.cost)):
        if task.building_stakes[h] > lam:
            saving += 1.0
        elif task.bound[h] > 0:
            dual = min(closed_at[first + h], task.unmet)
            saving += min(max((dual - task.cost[h]) / task.bound[h], 0.0), 1.0)
    return saving


@subroutine
def _peak_saving(task: _Task, closed_at: Floats, empty: Floats) -> float:
    """What one more kW of peak would save, in the periods that it caps."""
    saving, cars = 0.0, len(task.demand)
    for t in range(len(task.hour)):
        if empty[task.links[t]] < task.cap[t]:
            own, hours = closed_at[cars + t], closed_at[cars + len(task.hour) + task.hour[t]]
            saving += task.period_hours[t] * max(min(own, task.unmet) - min(hours, task.unmet), 0.0)
    return saving


@subroutine
def _crossing(low: Any, high: Any) -> tuple[float, float]:
    """Where two tangents meet, and how high. Each is a point, its value and its slope."""
    rise = high[1] - low[1] - high[2] * (high[0] - low[0])
    crossing = min(max(low[0] + rise / (low[2] - high[2]), low[0]), high[0])
    if crossing <= low[0] or crossing >= high[0]:
        return crossing, np.inf  # the bracket cannot shrink, so the next fill is the last
    return crossing, low[1] + low[2] * (crossing - low[0])


@subroutine
def _read_grid(task: _Task, search: Any) -> None:
    """Note in `task.grid` what the cars draw from the grid in each period."""
    for t in range(len(task.grid)):
        task.grid[t] = search[0][task.graph[2][task.links[t]]]


@subroutine
def _best_lambda(task: _Task, search: Any, empty: Floats, peak: float) -> tuple[float, float]:
    """Fill under a peak at the best λ. Returns the cost, and what one more kW would save."""
    for t in range(len(task.hour)):
        below_peak = max(peak * task.period_hours[t] - task.building[t], 0.0)
        empty[task.links[t]] = min(task.cap[t], below_peak)
    value, closed_at, budget = _fill(task, search, empty, np.inf), search[2], task.budget
    saving = _peak_saving(task, closed_at, empty)
    if budget == 0:
        return value, saving

    # λ lies between 0 and the largest stake of the nominal plan. Keep a tangent at each end.
    stakes, grid, most = task.stakes, task.grid, 0.0
    _read_grid(task, search)
    for h in range(len(stakes)):
        stakes[h] = task.building_stakes[h]
    for t in range(len(grid)):
        stakes[task.hour[t]] += task.bound[task.hour[t]] * grid[t]
    for stake in stakes:
        most = max(most, stake)
    if most <= 0:
        return value, saving
    low = high = (most, value + budget * most, budget, saving)
    lam, floor = 0.0, -np.inf
    while True:
        value = budget * lam + _fill(task, search, empty, lam)
        slope = budget - _lambda_saving(task, closed_at, lam)
        saving = _peak_saving(task, closed_at, empty)
        if lam == 0 and slope >= 0:
            return value, saving
        if value - floor <= 1e-11 * (1 + abs(value)):
            weight = high[2] / (high[2] - low[2])  # of the mix of both tangents that is level in λ
            return value, weight * low[3] + (1 - weight) * high[3]
        if slope < 0:
            low = (lam, value, slope, saving)
        else:
            high = (lam, value, slope, saving)
        lam, floor = _crossing(low, high)


@subroutine
def _best_peak(
    task: _Task, search: Any, empty: Floats, rate: float | None, paid_kw: float
) -> float:
    """Fill at the best peak and the best λ, and return the cost."""
    if rate is None:  # the rest is then not compiled
        return _best_lambda(task, search, empty, np.inf)[0]
    peak = paid_kw
    for t in range(len(task.hour)):
        peak = max(peak, task.building[t] / task.period_hours[t])
    value, saving = _best_lambda(task, search, empty, peak)
    value += rate * (peak - paid_kw)
    if saving <= rate:
        return value

    # The best peak lies between this one and that of the plan that pays for none.
    low, value = (peak, value, rate - saving), _best_lambda(task, search, empty, np.inf)[0]
    _read_grid(task, search)
    for t in range(len(task.grid)):
        peak = max(peak, (task.grid[t] + task.building[t]) / task.period_hours[t])
    high = (peak, value + rate * (peak - paid_kw), rate)
    while True:
        peak, floor = _crossing(low, high)
        value, saving = _best_lambda(task, search, empty, peak)
        value += rate * (peak - paid_kw)
        if value - floor <= 1e-11 * (1 + abs(value)):
            return value
        if saving > rate:
            low = (peak, value, rate - saving)
        else:
            high = (peak, value, rate - saving)


@subroutine
def _hasten(task: _Task, search: Any, empty: Floats, grid: Floats) -> None:
    """Move each hour's grid energy to its earliest periods, which a path through it can undo."""
    supply, closed_at, hour, cars = search[1], search[2], task.hour, len(task.demand)
    for v in range(len(supply)):
        supply[v], closed_at[v] = 0.0, OPEN if v < cars + len(hour) else 0.0
    for t in range(len(hour)):
        end, later = t + 1, 0.0
        while end < len(hour) and hour[end] == hour[t]:
            later += grid[end]
            end += 1
        wanted = min(later, empty[task.links[t]] - grid[t])
        if wanted > TINY_KWH:
            for k in range(t + 1, end):
                supply[cars + k] = grid[k]
            grid[t] += draw(task.graph, search, cars + t, wanted, OPEN)
            for k in range(t + 1, end):
                grid[k], supply[cars + k] = supply[cars + k], 0.0


@compiled(_nrt=False)
def _solve_each(
    fields: Any,
    search: Any,
    routes: tuple[Ints, Ints, Floats],
    versions: tuple[Floats, ...],
    shared: tuple[Floats, Floats],
    working: tuple[Floats, ...],
    found: tuple[Floats, ...],
    rate: float | None,
    paid_kw: float,
) -> None:
    """Fill in `found`. `routes` hold the cars' arcs, and then one arc out of each box.

    Numba reads plain tuples from Python much faster than named ones.
    """
    task, (forward, period, box_kwh) = _Task(*fields), routes
    (limits, demands, departures, prices), (empty, limit, charge, departure) = versions, working
    values, charges, grids, marginals = found
    graph, hour, building = task.graph, task.hour, task.building
    (count, arcs), cars = limits.shape, demands.shape[1]
    for k in range(count):
        for i in range(cars):
            task.demand[i], departure[i] = demands[k, i], departures[k, i]
        for a in range(len(period)):
            limit[a] = empty[forward[a]] = limits[k, a] if a < arcs else box_kwh[a - arcs]
        _set_segments(task, shared[0], prices[k], shared[1])
        values[k] = _best_peak(task, search, empty, rate, paid_kw)
        for i in range(cars):
            marginals[k, i] = min(search[2][i], task.unmet)

        _read_grid(task, search)
        _hasten(task, search, empty, task.grid)
        for t in range(len(hour)):
            grids[k, t] = task.grid[t] + building[t]
            values[k] += building[t] * prices[k, hour[t]]
        for a in range(len(period)):
            charge[a] = search[0][graph[2][forward[a]]]
        by_departure(
            graph, search, forward, period, limit, charge, task.demand, departure, task.order
        )
        for a in range(arcs):
            charges[k, a] = charge[a]
