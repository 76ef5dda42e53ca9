"""The flow solver's graph, and the search for augmenting paths in it."""

from typing import Any

import numpy as np

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym._util.jit import compiled, subroutine

TINY_KWH = 1e-11
OPEN = np.inf

_INDEX = np.uint32  # numba tests a signed index for being negative at every use

Graph = tuple[Array, Array, Array]
"""Node v owns the edges `first[v]` to `first[v + 1]`. Edge e comes into it from node `tail[e]`,
and `twin[e]` is its reverse. The nodes are the cars, then the periods, then the hours.
A limit of the wiring counts as a car with no demand, and an arc into it has a negative period."""


@compiled()
def build(car: Ints, period: Ints, hour: Ints, cars: int, hours: int) -> tuple[Graph, Ints]:
    """The graph, and the edge of each arc and then of each period's link to its hour."""
    arcs, periods = len(car), len(hour)
    tails, heads = np.empty(arcs + periods, np.int64), np.empty(arcs + periods, np.int64)
    for a in range(arcs):
        tails[a], heads[a] = car[a], cars + period[a]
    for t in range(periods):
        tails[arcs + t], heads[arcs + t] = cars + t, cars + periods + hour[t]
    first = np.empty(cars + periods + hours + 1, _INDEX)
    free = np.empty(len(first), _INDEX)
    for v in range(len(first)):
        first[v] = free[v] = 0
    for k in range(len(tails)):
        first[tails[k] + 1] += 1
        first[heads[k] + 1] += 1
    for v in range(1, len(first)):
        first[v] = free[v] = first[v] + first[v - 1]
    forward = np.empty(len(tails), np.int64)
    tail, twin = np.empty(2 * len(tails), _INDEX), np.empty(2 * len(tails), _INDEX)
    for k in range(len(tails)):
        there, back = free[heads[k]], free[tails[k]]
        free[heads[k]] += 1
        free[tails[k]] += 1
        tail[there], tail[back], twin[there], twin[back] = tails[k], heads[k], back, there
        forward[k] = there
    return (first, tail, twin), forward


@subroutine
def draw(graph: Graph, search: Any, target: int, wanted: float, cost: float) -> float:
    """Bring up to `wanted` to a node along augmenting paths, and return how much came.

    The nodes that a failed search reaches can never be supplied again. They are closed, and
    the cost at which that happens is their dual price.
    """
    first, tail, twin = graph
    room, supply, closed_at, queue, via, seen = search
    got = 0.0
    while wanted - got > TINY_KWH and closed_at[target] == OPEN:
        before, done, size = got, 0, 1
        queue[0], seen[target] = target, True
        while done < size and wanted - got > TINY_KWH:
            v = queue[done]
            done += 1
            for e in range(first[v], first[v + _INDEX(1)]):
                u = tail[e]
                if room[e] <= TINY_KWH or seen[u] or closed_at[u] != OPEN:
                    continue
                via[u] = e
                if supply[u] > TINY_KWH:
                    push, w = min(supply[u], wanted - got), u
                    while w != target:
                        push = min(push, room[via[w]])
                        w = tail[twin[via[w]]]
                    supply[u] -= push
                    got += push
                    w = u
                    while w != target:
                        room[via[w]] -= push
                        room[twin[via[w]]] += push
                        w = tail[twin[via[w]]]
                    if push <= 0 or wanted - got <= TINY_KWH:
                        break  # this way is full, or the target is
                    if room[e] <= TINY_KWH:
                        continue
                queue[size], seen[u] = u, True
                size += 1
        for k in range(size):
            seen[queue[k]] = False
            if got == before:
                closed_at[queue[k]] = cost
        if got == before:
            break
    return got


def new_search(graph: Graph) -> Any:
    """Room on each edge, then supply and working space for each node."""
    nodes = len(graph[0]) - 1
    queue, via = np.empty((2, nodes), _INDEX)
    seen = np.zeros(nodes, np.bool_)
    return np.zeros(len(graph[1])), np.zeros(nodes), np.full(nodes, OPEN), queue, via, seen


@subroutine
def sort_stably(keys: Floats, order: Ints, spare: Ints) -> None:
    """Merge sort the places of `keys` into `order`. Numba's own takes seconds to compile."""
    size, width = len(keys), 1
    for k in range(size):
        order[k] = k
    while width < size:
        for start in range(0, size, 2 * width):
            middle, end = min(start + width, size), min(start + 2 * width, size)
            a, b = start, middle
            for k in range(start, end):
                if b == end or (a < middle and keys[order[a]] <= keys[order[b]]):
                    spare[k], a = order[a], a + 1
                else:
                    spare[k], b = order[b], b + 1
        for k in range(size):
            order[k] = spare[k]
        width *= 2


@compiled(_nrt=False)
def by_departure(
    graph: Graph,
    search: Any,
    forward: Ints,
    period: Ints,
    limit: Floats,
    charge: Floats,
    demand: Floats,
    departure: Floats,
    order: Ints,
) -> None:
    """The same search run backwards: periods supply their loads, and cars draw in turn.

    It rewrites `charge`. `order` is working space: two rows, as long as `demand` or longer.
    """
    room, supply, closed_at, twin = search[0], search[1], search[2], graph[2]
    for e in range(len(room)):
        room[e] = 0.0
    for v in range(len(supply)):
        supply[v], closed_at[v] = 0.0, OPEN
    for a in range(len(limit)):
        room[twin[forward[a]]] = limit[a]
        if period[a] >= 0:
            supply[len(demand) + period[a]] += charge[a]
    sort_stably(departure, order[0], order[1])
    for k in range(len(demand)):
        draw(graph, search, order[0, k], demand[order[0, k]], 0.0)
    for a in range(len(limit)):
        charge[a] = room[forward[a]]
    for v in range(len(supply)):
        supply[v] = 0.0
