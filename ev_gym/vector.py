"""The Gymnasium vector environment: many stations, one kernel call a step."""

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ev_gym._util.arrays import Array, Bools, Floats, Floats32, Ints
from ev_gym._util.checks import check_choice, check_count
from ev_gym._util.infos import masked
from ev_gym.env_base import METADATA, StationBase, check_keywords
from ev_gym.errors import OptionError
from ev_gym.scenario.preparation import prepare
from ev_gym.simulator import NEXT_STEP, REFUSE, SAME_STEP, Simulator

MAX_ENVS, MAX_THREADS = 100_000, 256
_MODES = {
    AutoresetMode.NEXT_STEP: NEXT_STEP,
    AutoresetMode.SAME_STEP: SAME_STEP,
    AutoresetMode.DISABLED: REFUSE,
}


class EVStationVectorEnv(StationBase, VectorEnv[Floats32, Floats32, Array]):
    """`num_envs` stations, each as `EVStationEnv` with the same options.

    After `reset(seed=s)`, station `i` meets the same days as a single environment seeded with
    `s + i`. `options={"day": ...}` takes one day or a list, and `"reset_mask"` picks stations.

    `info` has the masks of Gymnasium's `SyncVectorEnv`: a station that has just been reset has its
    `day` there, and not its flows. The arrays of flows are still always present, and always hold
    the step that was taken, so that their sums are right. `numeric_info` is `SyncVectorEnv`'s in
    every number: a reset's flows are 0, and under "SameStep" the last step is in `final_info`.

    Args:
        num_envs: How many stations there are, at most 100,000.
        autoreset_mode: Gymnasium's "NextStep", "SameStep" or "Disabled".
        threads: Shares each step among that many threads, and changes no result.
        render_mode: "rgb_array", "ansi" or `None`.
        numeric_info: Whether `reset` and `step` give the same keys in `info`, all numeric.
        copy: With `False`, every call returns the same read-only array of observations, and
            updates it. Copy it to keep or change it. Rewards, flags and `info` are always new.
        options: The fields of `ev_gym.station.Station` and `ev_gym.task.Task`.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("ev_gym:EVStation-JPL-Synthetic-v0", num_envs=8)
        >>> envs.reset(seed=0)[0].shape
        (8, 398)
    """

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: str | None = None,
        numeric_info: bool = False,
        copy: bool = True,
        **options: Any,
    ) -> None:
        check_keywords(options, "autoreset_mode", "threads", "copy")
        check_choice("copy", copy, (False, True))
        check_count("num_envs", num_envs, MAX_ENVS)
        check_count("threads", threads, MAX_THREADS)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(repr(mode.value) for mode in AutoresetMode)
            raise OptionError(f"autoreset_mode must be one of {modes}.") from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = int(num_envs)
        mode = _MODES[self.autoreset_mode]
        simulator = Simulator(*prepare(options), self.num_envs, mode, int(threads), reuse=not copy)
        self._set_up(simulator, render_mode, numeric_info)
        self.copy = bool(copy)
        self.single_observation_space = simulator.scenario.space
        self.single_action_space = simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._keys = [(name, f"_{name}") for name in simulator.flow_names[1:]]
        # After a large step the caches are cold, and copying is far quicker than making these.
        self._everyone, self._nobody = np.full((2, self.num_envs), [[True], [False]])
        self._nothing = np.full(self.num_envs, None, object)
        self._flows: Floats = np.zeros((len(simulator.flow_names), self.num_envs))
        self._ended = self._nobody.copy()

    @property
    def days(self) -> Array:
        """The day that each station is on, as YYYY-MM-DD."""
        return self.simulator.days()

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats32, dict[str, Any]]:
        options = dict(options or {})
        mask = np.array(options.pop("reset_mask", self._everyone))
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise OptionError(f"reset_mask must be a boolean array of shape ({self.num_envs},).")
        obs = self._reset(*self._seeds(seed), mask, options)
        self._flows, self._ended = np.where(mask, 0.0, self._flows), self._ended & ~mask
        info = self._idle_info() if self.numeric_info else self.simulator.labels(numeric=False)
        return obs, masked(info, mask)

    def _seeds(self, seed: int | Sequence[int | None] | None) -> tuple[Array, Bools]:
        """A seed for each station, and which stations were given one."""
        places = np.arange(self.num_envs, dtype=np.uint64)
        if seed is None:
            return places, self._nobody
        if isinstance(seed, int | np.integer):
            VectorEnv.reset(self, seed=int(seed))
            return np.uint64(int(seed) % 2**64) + places, self._everyone
        listed = isinstance(seed, Sized) and len(seed) == self.num_envs
        if not listed or not all(isinstance(each, int | np.integer | None) for each in seed):
            raise OptionError(f"The seed must be a whole number, or a list of {self.num_envs}.")
        seeds = np.array([int(each or 0) % 2**64 for each in seed], np.uint64)
        return seeds, np.array([each is not None for each in seed])

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
        labels = self.simulator.labels(numeric=True) if same_step and self.numeric_info else {}
        obs, flows, done = self.simulator.step(actions)
        restarted = done.copy() if same_step else self._ended
        self._flows, self._ended = flows, done.copy()

        stepped = self._everyone.copy() if self.numeric_info else ~restarted
        info: dict[str, Any] = {}
        for row, (name, mask_name) in enumerate(self._keys, start=1):
            info[name], info[mask_name] = flows[row], stepped
        if self.simulator.task.car_rewards:
            info |= masked(self.simulator.car_flows(), stepped)
        begun = restarted.nonzero()[0]
        if same_step and len(begun):
            info |= self._last_step(info, begun, restarted, labels)
        if self.numeric_info:
            info |= masked(self.simulator.labels(numeric=True), stepped)
        elif len(begun):
            for name, values in self.simulator.labels(begun, numeric=False).items():
                empty = self._nothing if values.dtype == object else self._nobody
                info[name], info[f"_{name}"] = empty.astype(values.dtype), restarted
                info[name][begun] = values
        return obs, flows[0], done, self._nobody.copy(), info  # the first flow is the reward

    def _last_step(
        self, info: dict[str, Any], ended: Ints, mask: Bools, labels: dict[str, Array]
    ) -> dict[str, Any]:
        """The `final_obs` and `final_info` of the stations that ended and were reset at once."""
        obs = self._nothing.copy()
        obs[ended] = np.fromiter(self.simulator.final[ended], object)
        last = {name: rows for name, rows in info.items() if name[0] != "_"} | labels
        kept = {name: np.zeros(rows.shape, rows.dtype) for name, rows in last.items()}
        for name, rows in last.items():
            kept[name][ended] = rows[ended]
            if self.numeric_info and name in info:  # what is left is the reset's
                info[name] = rows.copy()
                info[name][ended] = 0.0
        return masked({"final_obs": obs, "final_info": masked(kept, mask)}, mask)

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        obs = self.simulator.observe()
        return tuple(self._frame(i, obs[i], each) for i, each in enumerate(self._flows.T))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "simulator"):
            self.simulator.close()
