"""By how much cars must be scaled down so that no line of the network is overloaded."""

import math
from typing import Any

from ev_gym._engine.simd import WIDTH, stack_array
from ev_gym._util.arrays import Array, Floats
from ev_gym._util.jit import stage
from ev_gym.network import GROUPS, MAX_NODES

_for_each_circuit = stack_array(GROUPS * (MAX_NODES + 1))
for_each_node = stack_array(MAX_NODES + 1)


@stage
def find_factors(c: Any, s: Any, blocks: Array, together: bool, factors: Floats) -> bool:
    """Write the factor for each node's cars, and return whether any is below 1.

    From the leaves to the meter, an overloaded node scales all under it to just meet its tightest
    limit. With `together`, all cars get the one factor that the most overloaded node needs.
    """
    kwh = _for_each_circuit()
    for k in range(GROUPS * (c.nodes + 1)):
        kwh[k] = 0.0
    for k in range(s.blocks):
        for j in range(WIDTH):
            if blocks[k].energy[j] != 0:
                kwh[int(blocks[k].circuit[j])] += blocks[k].energy[j]
    least = 1.0
    for node in range(1, c.nodes + 1):
        at, up = GROUPS * node, GROUPS * c.parent[node]
        third = kwh[at + 3] * (1 / 3)  # of the three-phase ports
        x, y, z = kwh[at] + third, kwh[at + 1] + third, kwh[at + 2] + third
        line = max(_line(c, x, z), _line(c, y, x), _line(c, z, y))
        primary = max(_primary(x, y, z), _primary(y, z, x), _primary(z, x, y))
        squared = max(line * c.per_line_kwh[node] ** 2, primary * c.per_primary_kwh[node] ** 2)
        factors[node] = 1 / math.sqrt(squared) if squared > 1 + 1e-12 else 1.0
        least, passed = min(least, factors[node]), 1.0 if together else factors[node]
        kwh[up] += passed * x
        kwh[up + 1] += passed * y
        kwh[up + 2] += passed * z
    factors[0] = least if together else 1.0
    for node in range(c.nodes, 0, -1):
        factors[node] = least if together else factors[node] * factors[c.parent[node]]
    return least < 1


@stage
def _line(c: Any, own: float, other: float) -> float:
    """The square of a line's load. Between lines, A carries √(AB² + CA² + AB·CA)."""
    return float(own * own + c.between_lines * other * (other + own))


@stage
def _primary(x: float, y: float, z: float) -> float:
    """The square of ¼ |2·x∠30° − y∠−90° − z∠150°|."""
    return (4 * x * x + y * y + z * z + 2 * x * (y + z) - y * z) * (1 / 16)
