"""The arrays that the kernel works on. Energies are per step, and times count steps."""

from typing import Any

import numpy as np

from ev_gym._engine.simd import WIDTH
from ev_gym.network import MAX_NODES


def _record(
    ints: str = "", floats: str = "", streams: str = "", node_ints: str = "", node_floats: str = ""
) -> np.dtype[np.void]:
    each_node = (MAX_NODES + 1,)
    kinds: list[Any] = ["i8", "f8", "u8", ("i8", each_node), ("f8", each_node)]
    groups = zip((ints, floats, streams, node_ints, node_floats), kinds, strict=True)
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


CONFIG = _record(
    ints="slots step_minutes prices_per_hour drawn_episodes autoreset sampled_prices whole_amps"
    " min_amps max_amps stated_plans car_limits rests slot_parts signals two_way_rows demand_row"
    " load_row nodes grid_limit habits battery_credit",
    floats="step_seconds grid_kwh charger_kwh efficiency loss unmet_eur price_budget"
    " taper_kwh taper_floor battery_kwh battery_step_kwh battery_efficiency battery_wear_eur"
    " v2g_depth_kwh v2g_wear_eur export_kwh export_eur per_kwh per_step per_eur steps_per_hour"
    " per_peak_kwh per_demand_eur per_step_to_end per_circuit between_lines safe_kwh"
    " per_session",
    node_ints="parent",
    node_floats="per_line_kwh per_primary_kwh",
)
"""Constants. `loss` is 1 ÷ efficiency, and a `per_` field scales a quantity into the observation
or into a share of its limit. A station that `rests` costs nothing while it has no car. A `_row` is
0 where the step's result has no such row. No line is overloaded by `safe_kwh` in all."""

STATE = _record(
    ints="episode upcoming step arrived blocks done bill bill_end",
    floats="next_arrival_s price_eur solar_kwh stored_kwh cap_kwh load_kwh peak_kwh"
    " demand_eur_per_kw",
    streams="random price_draw",
)
"""One station. Its cars are in its first `blocks`. `upcoming` is its next episode, or DRAW.
`bill` counts the bills that have ended in this episode, and the current one ends at `bill_end`."""
DRAW = -1

SLOT_BLOCK = np.dtype(
    [
        (name, "f8", WIDTH)
        for name in (
            "need",  # kWh missing from the car's battery
            "arrival",
            "departure",  # a slot is free once this has passed
            "energy",  # kWh at the plug in the last step, negative if the car gave it
            "number",  # the car's place among the episode's arrivals
            "first_need",
            "stated_departure",
            "stated_need",
            "circuit",
            "power",  # kWh that the car can draw in a whole step
        )
    ],
    align=True,
)
"""Eight slots. Each field is a cache line, and a plain step reads only the first four."""

# The rows of a step's result, each one number a station. A plain station has those to UNMET.
# `demand_eur` and `load_kwh` follow the others where a station has them.
FLOWS = (
    *("reward", "cost_eur", "grid_kwh", "solar_kwh", "delivered_kwh", "unmet_kwh"),
    *("export_kwh", "returned_kwh", "battery_kwh", "wear_eur", "credit_eur"),
)
(REWARD, COST, GRID, SOLAR, DELIVERED, UNMET, EXPORT, RETURNED, BATTERY, WEAR, CREDIT) = range(11)

# The rows of a step's result for each car, which are filled on request
CAR_FLOWS = ("car_reward", "car_energy_kwh", "car_unmet_kwh")
CAR_REWARD, CAR_ENERGY, CAR_UNMET = range(3)

# What a step does with a station whose episode has ended
NEXT_STEP, SAME_STEP, REFUSE, HOLD = range(4)

# What a step answers: the number of episodes that it started, or one of these
BAD_ACTION, ENDED = -1, -2
