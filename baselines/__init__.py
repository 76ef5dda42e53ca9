"""Reference policies. All but the oracle see only the observation."""

from ev_gym.baselines.contract import Contract
from ev_gym.baselines.mpc.forecast import ForecastMPC
from ev_gym.baselines.mpc.milp import MilpMPC
from ev_gym.baselines.mpc.robust import RobustMPC
from ev_gym.baselines.mpc.scenario import ScenarioMPC
from ev_gym.baselines.oracle import Oracle
from ev_gym.baselines.policy import Policy
from ev_gym.baselines.rules import (
    EDF,
    FCFS,
    LLF,
    CappedLLF,
    CheapestHours,
    Random,
    TunedLLF,
    ValleyFilling,
)

__all__ = [
    "EDF",
    "FCFS",
    "LLF",
    "CappedLLF",
    "CheapestHours",
    "Contract",
    "ForecastMPC",
    "MilpMPC",
    "Oracle",
    "Policy",
    "Random",
    "RobustMPC",
    "ScenarioMPC",
    "TunedLLF",
    "ValleyFilling",
]
