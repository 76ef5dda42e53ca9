"""MPC that chooses whole amps in the optimisation."""

from dataclasses import replace
from types import MappingProxyType

import numpy as np

from ev_gym.baselines.mpc.forecast import TAKES, ForecastMPC
from ev_gym.baselines.mpc.robust import StepInputs
from ev_gym.baselines.optimization import solvers
from ev_gym.baselines.optimization.problem import Plan, PlannedCars, Problem
from ev_gym.errors import OptionError

_GAP_EUR = 0.2  # how near to the optimum `MilpMPC` must come


class MilpMPC(ForecastMPC, takes=f"nodes budget {TAKES}"):
    """`ForecastMPC` that chooses this step's whole amps in the optimisation, not by rounding.

    HiGHS stops within 0.20 EUR of the optimum or after `nodes` branch-and-bound nodes, and never
    after a time, so results repeat. If it has no plan by then, the policy falls back on rounding,
    and counts that in `fallbacks`.

    Args:
        env: The environment, whose chargers must take whole amps.
        settings: `nodes`, and with the defaults of `ForecastMPC`: `budget`, `arrivals`,
            `delay_eur`, `overbook`, `discount`, `expected_peak_kw`, `peak_sharing`, `past_peak`,
            `stated_share` and `tuned_for`.
    """

    batched = False
    _merges_steps, _hours_in_steps = True, 0  # a problem with integers cannot afford more periods
    _fixed = MappingProxyType({"solver": "highs"})
    fallbacks = 0

    def _check_station(self) -> None:
        if not self.station.whole_amps:
            raise OptionError("milp-mpc is for chargers with whole amps: use a -Realistic id.")
        super()._check_station()
        self.fallbacks = 0

    def _problem(self, inputs: StepInputs, i: int, cars: PlannedCars) -> Problem:
        """The first step counts as an hour of its own, or within its gap HiGHS might idle in it."""
        problem = super()._problem(inputs, i, cars)
        hour = problem.hour + (problem.edges[:-1] > 0)
        twice = np.maximum(np.arange(len(problem.price_eur) + 1) - 1, 0)
        names = ("solar_kw", "load_kw", "headroom_kw", "price_eur", "bound_eur", "export_eur")
        hourly = {name: getattr(problem, name)[twice] for name in names}
        delay_eur = inputs.delay_eur[i] * np.arange(len(twice), dtype=float)
        return replace(problem, hour=hour, delay_eur=delay_eur, whole_amps=True, **hourly)

    def _solve(self, problem: Problem) -> Plan:
        try:
            return solvers.solve_quickly(problem, self.nodes, _GAP_EUR)
        except solvers.NoPlanError:
            self.fallbacks += 1
            return solvers.solve(replace(problem, whole_amps=False))
