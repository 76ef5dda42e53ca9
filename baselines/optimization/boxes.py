"""The network's limits in a form that the flow solver can keep: boxes inside the cones.

Where the cars of a period could overload a node, each of the node's phases gets a cap of its own.
The caps are in proportion to the mean power that each phase's cars need, and as high as the lines
allow. They nest as the nodes do, so each is one arc of the flow solver's graph. In a single-phase
tree nothing is lost.
"""

import functools

import numpy as np

from ev_gym._util.arrays import Floats, Ints
from ev_gym._util.jit import compiled
from ev_gym.baselines.optimization.problem import Problem
from ev_gym.network import GROUPS, Network

_LEAST_SHARE = 0.05  # of its limit, that a car is taken to need


def route(problem: Problem, network: Network) -> tuple[Ints, Ints, Floats]:
    """The tail and the head of the cars' arcs and then of the boxes', and each box's kWh.

    As a tail, box b is car number `cars + b`. As a head, it is period number `b - boxes`.
    """
    demand = problem.need_kwh / problem.station.efficiency
    arcs, hours = problem.arcs, problem.period_hours
    return _route(*arcs, problem.arc_circuit, demand, hours, network.parents, *_forms(network))


@functools.lru_cache(maxsize=16)
def _forms(network: Network) -> tuple[Ints, Floats]:
    """Where each node's limits begin, and for each a matrix G, so that it holds if x·G·x ≤ 1.

    x is the kW of each phase under the node. Currents are not trusted to cancel, so that a limit
    that holds at a box's corner holds in all of it.
    """
    limits = network.limits
    per_kw = limits.per_kw.reshape(len(network.parents), GROUPS, len(limits.node))
    phases = np.take_along_axis(per_kw, abs(per_kw).argmax(0)[None], 0)[0].T
    forms = np.maximum((phases[:, :, None] * phases[:, None].conj()).real, 0)
    first = np.searchsorted(limits.node, np.arange(len(network.parents) + 1))
    return first, np.ascontiguousarray(forms)


@compiled(_nrt=False)
def _product(form: Floats, left: Floats, right: Floats) -> float:
    total = 0.0
    for g in range(GROUPS):
        for h in range(GROUPS):
            total += left[g] * form[g, h] * right[h]
    return total


@compiled(_nrt=False)
def _grow(forms: Floats, most: Floats, pace: Floats, corner: Floats) -> None:
    """Raise `corner` from 0 at each phase's `pace`, until it has its `most` or a line is full."""
    for _ in range(GROUPS):
        step = np.inf
        for g in range(GROUPS):
            if pace[g] > 0:
                step = min(step, (most[g] - corner[g]) / pace[g])
        if step == np.inf:
            return
        for form in forms:
            a, b = _product(form, pace, pace), _product(form, corner, pace)
            if a > 0:
                room = max(1 - _product(form, corner, corner), 0.0)
                step = min(step, (np.sqrt(b * b + a * room) - b) / a)
        for g in range(GROUPS):
            corner[g] += step * pace[g]
            if corner[g] > most[g] * (1 - 1e-9):
                corner[g], pace[g] = most[g], 0.0
        for form in forms:
            if _product(form, corner, corner) > 1 - 1e-9:
                for g in range(GROUPS):
                    pace[g] *= form[g, g] == 0


@compiled()
def _route(
    car: Ints,
    period: Ints,
    limit: Floats,
    circuit: Ints,
    demand: Floats,
    period_hours: Floats,
    parents: Ints,
    first: Ints,
    forms: Floats,
) -> tuple[Ints, Ints, Floats]:
    shape = (len(period_hours), len(parents), GROUPS)
    most, needed, whole = np.zeros(shape), np.zeros(shape), np.zeros(len(demand))
    for a in range(len(car)):
        whole[car[a]] += limit[a]
    for a in range(len(car)):
        if limit[a] > 0:
            at = (period[a], circuit[a] // GROUPS, circuit[a] % GROUPS)
            kw, share = limit[a] / period_hours[period[a]], demand[car[a]] / whole[car[a]]
            most[at] += kw
            needed[at] += kw * min(max(share, _LEAST_SHARE), 1.0)

    # From the leaves to the meter, a phase that cannot have all gets a box.
    box, caps, count = np.full(shape, -1), np.zeros(shape), 0
    pace = np.empty(GROUPS)
    for t in range(shape[0]):
        for node in range(1, shape[1]):
            for g in range(GROUPS):
                pace[g] = needed[t, node, g]
            _grow(forms[first[node] : first[node + 1]], most[t, node], pace, caps[t, node])
            for g in range(GROUPS):
                if caps[t, node, g] < most[t, node, g]:
                    box[t, node, g], count = count, count + 1
                most[t, parents[node], g] += caps[t, node, g]
                needed[t, parents[node], g] += min(needed[t, node, g], caps[t, node, g])

    # From the meter to the leaves, each circuit learns the first box or period on its way.
    arcs, ahead, kwh = len(car), np.empty(shape, np.int64), np.empty(count)
    tails, heads = np.empty(arcs + count, np.int64), np.empty(arcs + count, np.int64)
    for t in range(shape[0]):
        for g in range(GROUPS):
            ahead[t, 0, g] = t
            for node in range(shape[1] - 1, 0, -1):
                b, up = box[t, node, g], ahead[t, parents[node], g]
                ahead[t, node, g] = up if b < 0 else b - count
                if b >= 0:
                    tails[arcs + b], heads[arcs + b] = len(demand) + b, up
                    kwh[b] = caps[t, node, g] * period_hours[t]
    for a in range(arcs):
        tails[a], heads[a] = car[a], ahead[period[a], circuit[a] // GROUPS, circuit[a] % GROUPS]
    return tails, heads, kwh
