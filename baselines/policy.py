"""The base of every policy here: Stable-Baselines3's `predict`, on named observations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ev_gym._util.arrays import Array, Bools, Floats32, Ints
from ev_gym.baselines.contract import Contract
from ev_gym.errors import OptionError
from ev_gym.observation import View, Viewer
from ev_gym.station import Station

State: TypeAlias = tuple[Array, ...]
"""What a policy remembers within an episode. Each array has a row a station."""

_WEEK_MINUTES = 7 * 24 * 60


def station_of(env: Any) -> Station:
    """The constants of an environment of any kind, wrapped or not."""
    station = getattr(getattr(env, "unwrapped", env), "station", env)
    if not isinstance(station, Station) and hasattr(env, "get_attr"):
        station = env.get_attr("station")[0]
    if not isinstance(station, Station):
        raise OptionError(
            f"A policy is made from an ev-gym environment, not from {type(env).__name__}: "
            "pass gym.make('EVStation-Caltech-v0') or the like."
        )
    return station


class Policy:
    """Knows the station's constants, and sees nothing but observations.

    A subclass writes `decide`, and `blank` if it has a memory.

    Args:
        env: An environment of any kind, from which only the station's constants are read.

    Example:
        >>> import gymnasium as gym
        >>> from ev_gym.actions import most_kw, to_action
        >>> class HalfPower(Policy):
        ...     def decide(self, view, state):
        ...         return to_action(view, most_kw(view) / 2)
        >>> env = gym.make("EVStation-Caltech-Synthetic-v0")
        >>> action, state = HalfPower(env).predict(env.reset(seed=0)[0])
        >>> action.shape
        (64,)
    """

    contract: Contract | None = None
    """What it does with each of `Station.features`. Without one, it runs on any station."""

    models: frozenset[str] | None = None
    """The features that it runs on, or `None` for all. A subclass may set this as its contract."""

    batched = True
    """Whether `evaluate` may pass many days' observations at once."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "models" in vars(cls):
            cls.contract = vars(cls).get("contract")
        elif isinstance(contract := vars(cls).get("contract"), Contract):
            cls.models = contract.features

    def __init__(self, env: Any) -> None:
        self.station = station_of(env)
        contract = self.contract if isinstance(self.contract, Contract) else None
        if self.models is not None and not (contract and contract.features == self.models):
            contract = Contract(models=frozenset(self.models))
        if contract:
            contract.check(self._title(), self.station)
        self._viewer = Viewer(self.station)
        self._last: tuple[Ints, State] | None = None

    def _title(self) -> str:
        """What a message calls it."""
        return type(self).__name__

    def _at(self, station: Station) -> "Policy":
        """The policy for a station whose observations read the same, but whose data differs."""
        return self

    def blank(self, size: int) -> State:
        """The memory of `size` stations at the start of an episode."""
        return ()

    def decide(self, view: View, state: State) -> Floats32:
        """The actions for a batch of observations. `state` is updated in place."""
        raise NotImplementedError

    def predict(
        self,
        observation: ArrayLike,
        state: State | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, State | None]:
        """The action for an observation or a batch, and the state to pass to the next call.

        A loop that passes no state works too: the policy then keeps its own for as long as
        each observation follows the one before.

        Args:
            observation: One observation, or a batch with a row a station.
            state: What the last call returned.
            episode_start: For each station, whether this is its episode's first observation.
            deterministic: Accepted as in Stable-Baselines3. These policies always are.
        """
        view = self._viewer(observation)
        if view.values.ndim > 2:
            raise OptionError(f"Give one observation or a batch, not shape {view.values.shape}.")
        single = view.values.ndim == 1
        view = view[None] if single else view
        memory = self.blank(len(view.values))
        if memory:
            self._recall(view, memory, state, episode_start)
        actions = self.decide(view, memory)
        if memory:
            self._last = (view.minute_of_week, memory)
        return (actions[0] if single else actions), (memory or None)

    def _recall(
        self, view: View, memory: State, state: State | None, episode_start: ArrayLike | None
    ) -> None:
        size = len(view.values)
        continues = np.ones(size, np.bool_)
        if state is None:
            if self._last is None or len(self._last[0]) != size:
                return
            continues, state = self._follows(view, self._last[0]), self._last[1]
        elif [np.shape(part) for part in state] != [part.shape for part in memory]:
            raise OptionError("This state is from another policy or batch: pass state=None.")
        if episode_start is not None:
            continues &= ~np.asarray(episode_start, np.bool_).reshape(-1)
        for fresh, kept in zip(memory, state, strict=True):
            fresh[continues] = kept[continues]

    def _follows(self, view: View, last_minute: Ints) -> Bools:
        """Whether an observation is one step after the last, give or take a clock change."""
        minute = view.minute_of_week
        jump = (minute - last_minute - self.station.step_minutes + 60) % _WEEK_MINUTES - 60
        opens_day = (minute % 1440 == 0) & ~(view.hours_since_arrival > 0).any(-1)
        follows: Bools = ((jump == 0) | (abs(jump) == 60)) & ~opens_day
        return follows
