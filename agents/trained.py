"""The base of the agents' policies. It holds a set of weights to its contract."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym

from ev_gym._legacy import weights as legacy
from ev_gym._util.arrays import Array
from ev_gym.agents.catalog import AGENTS
from ev_gym.agents.storage import Record
from ev_gym.baselines.policy import Policy, station_of
from ev_gym.errors import PolicyWarning
from ev_gym.station import Station

_OWN_TRAFFIC = "a site's own traffic"


class TrainedPolicy(Policy):
    """Trained weights at a station. It needs no torch. A subclass writes `_load` and `decide`.

    Args:
        env: An environment of any kind, from which only the station's constants are read.
        arrays: The weights.
        record: How they were trained. By default on this station, as far as their shapes allow.
    """

    agent: str
    """Its name in `AGENTS`, which a record replaces."""

    def __init__(self, env: Any, arrays: Mapping[str, Array], record: Record | None = None) -> None:
        self.record = record = record or Record(agent=self.agent, env_id="", seed=0)
        self.agent, self.station = record.agent, station_of(env)
        spec = gym.registry.get(record.env_id)
        options = None if spec is None else spec.kwargs | record.env_options
        self.trained_with = legacy.trained_with(record, options, arrays, self.station)
        contract, features = AGENTS[self.agent].contract(self.trained_with), self.station.features
        retrain = (
            f"train it on this station with `ev-gym train --agent {self.agent} --env ...`, "
            "or use an MPC such as forecast-mpc"
        )
        lacking = features - contract.features or features & contract.idle
        if lacking <= AGENTS[self.agent].support.learned:
            contract = replace(contract, remedy=retrain)
        self.contract, self.models = contract, contract.features

        # A refused feature comes first, then arrays that do not fit, and warnings last.
        replace(contract, quiet=True).check(self._title(), self.station)
        self._load(arrays)
        self._arrays = arrays
        super().__init__(env)
        then, now = _traffic_in_training(record, options), _traffic_at(self.station)
        if then not in (None, now) and record.env_id != AGENTS[self.agent].trained_on:
            warnings.warn(
                f"These {self.agent} weights were trained on {then}, and this station has {now}, "
                f"on which they may score badly: {retrain}.",
                PolicyWarning,
                stacklevel=3,
            )

    def _title(self) -> str:
        return f"{self.agent}, with these weights,"

    def _at(self, station: Station) -> Policy:
        here, there = ((_traffic_at(s), s.has_known_prices) for s in (self.station, station))
        return self if here == there else type(self)(station, self._arrays, self.record)

    def _load(self, arrays: Mapping[str, Array]) -> None:
        """Get ready to act at `self.station`. Raises `ValueError` if the arrays do not fit."""
        raise NotImplementedError


def _traffic_at(station: Station) -> str:
    return _OWN_TRAFFIC if station.has_own_traffic else f"the traffic of {station.site}"


def _traffic_in_training(record: Record, options: Mapping[str, Any] | None) -> str | None:
    """`options` are those of the training. None stands for an id that is not registered now."""
    given = options or record.env_options
    own = given.get("sessions") is not None or given.get("demand_scale", 1) != 1
    if own or given.get("generated") or record.env_id.startswith("EVSite-"):
        return _OWN_TRAFFIC
    return None if options is None else f"the traffic of {options.get('site', Station.site)}"
