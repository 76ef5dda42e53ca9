"""The least steady power that serves some cars, found exactly as a maximum flow."""

import math

import numpy as np

from ev_gym._util.arrays import Floats, Ints
from ev_gym._util.jit import compiled, subroutine

_NOTHING_KWH = 1e-9
_UNSEEN, _SOURCE = -2, -1


@compiled()
def least_peak_kwh(come: Floats, go: Floats, per_step: Floats, need: Floats) -> float:
    """The lowest limit on each step's energy under which all cars get their `need`.

    Energy flows from cars to steps. Where no more can flow, the steps that it reaches are all
    full, so the limit must rise by what is left ÷ their number (Newton's method on the least cut).

    Args:
        come: Each car's arrival, in steps from 0 on, and in order.
        go: Its departure.
        per_step: What it can take in a whole step.
        need: What it needs at the plug. What does not fit into its stay is left out.
    """
    cars, steps = len(come), math.ceil(go.max()) if len(go) else 0
    spans = np.empty((3, cars), np.int64)
    first, end, origin = spans  # a car's arc to step t is `origin + t`
    arcs, left, present = 0, np.empty(cars), np.zeros((2, steps), np.int64)
    for j in range(cars):
        first[j], end[j] = int(come[j]), math.ceil(go[j])
        origin[j], arcs = arcs - first[j], arcs + end[j] - first[j]
        left[j] = min(need[j], per_step[j] * (go[j] - come[j]))
    flows = np.zeros((2, arcs))
    for j in range(cars):
        for t in range(first[j], end[j]):
            flows[1, origin[j] + t] = per_step[j] * (min(go[j], t + 1) - max(come[j], t))
            present[0, t], present[1, t] = present[0, t] if present[1, t] else j, j + 1
    room, order, limit = np.zeros(steps), np.argsort(go), 0.0
    tree, seen = np.empty((3, cars), np.int64), np.empty(steps, np.int64)
    while left.sum() > cars * _NOTHING_KWH:
        if not _push(spans, present, order, flows, left, room, tree, seen):
            if not seen.any():
                break
            rise = left.sum() / seen.sum()
            limit += rise
            room += rise
    return limit


@subroutine
def _push(
    spans: Ints,
    present: Ints,
    order: Ints,
    flows: Floats,
    left: Floats,
    room: Floats,
    tree: Ints,
    seen: Ints,
) -> bool:
    """Search outward from the cars that lack energy, and use each step's room that is found.

    A car takes a full step from another, which is then searched from. `flows` holds what each arc
    carries and what more it could. Returns whether any energy moved.
    """
    first, end, origin = spans[0], spans[1], spans[2]
    taken, spare, queue, parent, via = flows[0], flows[1], tree[0], tree[1], tree[2]
    size, done, moved = 0, 0, False
    for t in range(len(seen)):
        seen[t] = 0
    for j in order:
        parent[j] = _UNSEEN
        if left[j] > _NOTHING_KWH:
            parent[j], queue[size], size = _SOURCE, j, size + 1
    while done < size:
        j, done = queue[done], done + 1
        for t in range(first[j], end[j]):
            kwh = min(spare[origin[j] + t], room[t])
            if kwh > _NOTHING_KWH:
                k = j
                while parent[k] != _SOURCE:
                    kwh = min(kwh, taken[origin[k] + via[k]], spare[origin[parent[k]] + via[k]])
                    k = parent[k]
                kwh = min(kwh, left[k])
                if kwh <= _NOTHING_KWH:
                    break
                left[k], room[t], moved, k, step = left[k] - kwh, room[t] - kwh, True, j, t
                while k != _SOURCE:
                    taken[origin[k] + step] += kwh
                    spare[origin[k] + step] -= kwh
                    if parent[k] != _SOURCE:
                        taken[origin[k] + via[k]] -= kwh
                        spare[origin[k] + via[k]] += kwh
                    k, step = parent[k], via[k]
            if not seen[t] and spare[origin[j] + t] > _NOTHING_KWH:
                seen[t] = 1
                for k in range(present[0, t], present[1, t]):
                    if parent[k] == _UNSEEN and t < end[k] and taken[origin[k] + t] > _NOTHING_KWH:
                        parent[k], via[k], queue[size], size = j, t, k, size + 1
    return moved
