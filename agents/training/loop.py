"""The loop that trains every agent."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ev_gym._legacy import weights as legacy
from ev_gym._util.arrays import Array
from ev_gym.agents.catalog import AGENTS
from ev_gym.agents.training.run import Run
from ev_gym.errors import PolicyWarning
from ev_gym.registry import options_of
from ev_gym.station import Station


@dataclass(frozen=True, kw_only=True)
class BaseSettings:
    """A checkpoint resumes only under equal settings, so their names must not change."""

    checkpoints: int = 20
    """At most. Scores on `val` are noisy, and of many the best would be merely the luckiest."""


@dataclass(frozen=True, kw_only=True)
class SoapSettings(BaseSettings):
    """Those of a `SoapLearner`."""

    weight_decay: float = 0.01
    max_gradient_norm: float = 1.0


class BaseLearner:
    """An agent in training.

    A subclass is made from `(env_id, seed, settings, options)`, where `options` are those of
    `gym.make`. It writes `iterate`, `candidates`, `state` and `restore`, and `start` if it plays
    episodes that outlast an iteration.
    """

    SETTINGS: ClassVar[type[Any]]
    DEFAULT_STEPS: ClassVar[int]
    STEPS_BY_ID: ClassVar[Mapping[str, int]] = {}
    """The budgets that depart from `DEFAULT_STEPS`."""

    station: Station
    settings: BaseSettings

    @classmethod
    def train(cls: type[Any], env_id: str, run: Run, **options: Any) -> None:
        """Train on `env_id` with the usual settings, until `run` is finished."""
        settings = cls.settings_for(options_of(env_id) | options)
        if earlier := run.stored_record():
            settings = replace(settings, **legacy.unstated_settings(earlier))
        cls(env_id, run.seed, settings, options).fit(run)

    @classmethod
    def settings_for(cls, options: Mapping[str, Any]) -> Any:
        """The usual settings for a station with these options."""
        return cls.SETTINGS()

    def fit(self, run: Run) -> None:
        """Go on from the run's last checkpoint, if it has one, until its budget is spent.

        The stations begin anew after each checkpoint. None of their state has to be saved then,
        and a resumed run equals an unbroken one.
        """
        agent, features, parts = run.record.agent, self.station.features, self.settings.checkpoints
        AGENTS[agent].contract(features).check(agent, self.station)
        if saved := run.begin(self.settings, features):
            self.restore(saved)
        while not run.finished:
            self.start(run)
            part = run.step * parts // run.steps
            while run.step * parts // run.steps == part:
                run.advance(self.iterate(run))
            scored = ((self._score(run, arrays), arrays) for arrays in self.candidates(run))
            run.checkpoint(*max(scored, key=lambda pair: pair[0]), self.state())

    def _score(self, run: Run, arrays: Mapping[str, Array]) -> float:
        if not all(np.isfinite(array).all() for array in arrays.values()):
            return math.nan
        with warnings.catch_warnings(action="ignore", category=PolicyWarning):  # `fit` gave them
            return run.score(AGENTS[run.record.agent].find()(self.station, arrays, run.record))

    def start(self, run: Run) -> None:
        """Begin new episodes, from nothing but the run's step and what `state` holds."""

    def iterate(self, run: Run) -> int:
        """Play one rollout and learn from it. Returns the stations' steps."""
        raise NotImplementedError

    def candidates(self, run: Run) -> list[dict[str, Array]]:
        """The arrays that the agent's policy is made from. Of several sets, `val` chooses one."""
        raise NotImplementedError

    def state(self) -> dict[str, Any]:
        """All that training needs to go on, as `Run.checkpoint` takes it."""
        raise NotImplementedError

    def restore(self, saved: Mapping[str, Any]) -> None:
        """The inverse of `state`."""
        raise NotImplementedError
