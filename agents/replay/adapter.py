"""A model that was trained behind wrappers, as a policy for the plain environment."""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ev_gym.agents.replay import fit, probe, stages
from ev_gym.agents.replay.stages import Act, Spaces, Stage
from ev_gym.baselines.contract import Contract
from ev_gym.baselines.policy import Policy, station_of
from ev_gym.cars import CarInterface
from ev_gym.errors import OptionError
from ev_gym.observation import Viewer, layout
from ev_gym.station import Station
from ev_gym.wrappers.envs import Aggregate, Interface, checked

_LIBRARIES = ("gymnasium.", "stable_baselines3.")


@dataclass(frozen=True)
class CarViewSpec:
    """The car view, with actions of either kind, and with or without the inputs of history."""

    continuous: bool
    history: bool = False

    def at(self, station: Station) -> CarInterface:
        """Its interface at a station."""
        return CarInterface(station, continuous=self.continuous, history=self.history)


InterfaceSpec = type[Interface] | CarViewSpec
"""One of our own interfaces, which work at any station."""
StageSpec = Stage | InterfaceSpec
"""What may stand between a station and a model."""


class Adapted(Policy):
    """Puts `parts` between the station and anything with SB3's `predict`.

    Args:
        model: The trained model.
        env: An environment, from which only the station's constants are read.
        parts: What the model was trained behind, from the station outwards.
        replays: The `stages.name_of` each wrapper that the parts stand for.
    """

    def __init__(
        self, model: Any, env: Any, parts: Sequence[StageSpec], replays: frozenset[str]
    ) -> None:
        self.model, self.parts, self.replays = model, tuple(parts), replays
        self._by_car = any(isinstance(part, CarViewSpec) for part in parts)
        self._warned_of: set[str] = set()
        self._trained_with = station_of(env).features
        self._place(station_of(env))

    def _place(self, station: Station) -> None:
        """It refuses no feature, and warns once of each that it leaves idle."""
        idle = {"battery", "v2g"} if self._by_car else {"v2g"} if Aggregate in self.parts else set()
        if Aggregate in self.parts or {CarViewSpec(False), CarViewSpec(True)} & {*self.parts}:
            idle.add("history")
        idle = (idle | {"demand_charge"} - self._trained_with) & station.features
        self.contract = Contract(
            models=station.features,
            quiet=idle <= self._warned_of,
            remedy="train it on this station's plain environment, or use an MPC",
        ).leaving_idle(*idle)
        super().__init__(station)
        self._warned_of |= idle  # its copies at other stations share this set
        self._stages = [_stage(part, station) for part in self.parts]

    def _title(self) -> str:
        return f"A model behind {'the car view' if self._by_car else 'the aggregate interface'}"

    def at(self, station: Station) -> "Adapted":
        """The same model at another station, if it is shown the same quantities there."""
        if _reads(self.parts, station) != _reads(self.parts, self.station):
            raise OptionError(
                "The model was trained at a station with other observations or actions than "
                "this one's: use the id that it was trained on, with the same slots, battery, "
                "vehicle-to-grid, network, demand charge, load, grid_limit and history."
            )
        moved = copy.copy(self)
        moved._place(station)
        return moved

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        values = self._viewer(observation).values.astype(np.float32)
        batch = np.atleast_2d(values)
        seen, acts = batch, []
        for stage in self._stages:
            seen, act = stage(seen)
            acts.append(act)
            if seen is None:  # no car needs energy
                break
        actions, starts = None, None if self._by_car else episode_start
        if seen is not None:
            actions, state = self.model.predict(
                seen, state=state, episode_start=starts, deterministic=deterministic
            )
        if self._by_car and state is not None:
            raise OptionError(
                f"{type(self.model).__name__} has a memory, which cannot be replayed on the car "
                "view: train it on the plain or the aggregate view."
            )
        for act in reversed(acts):
            actions = act(actions)
        actions = checked(actions, (len(batch), self.station.actions))
        return (actions[0] if values.ndim == 1 else actions), state


def _stage(part: StageSpec, station: Station) -> Callable[[Any], tuple[Any, Act]]:
    """What a part does at this station, as `Stage.__call__` has it."""
    if isinstance(part, Stage):
        return part
    if isinstance(part, CarViewSpec):
        return functools.partial(_by_car, part.at(station))
    viewer, shape = Viewer(station), spaces_behind(part, station)[1].shape or ()

    def through_interface(observations: Any) -> tuple[Any, Act]:
        view = viewer(observations)
        batch = (len(view.values), *shape)
        return part.to_agent(view), lambda actions: part.to_station(view, checked(actions, batch))

    return through_interface


def _by_car(interface: CarInterface, observations: Any) -> tuple[Any, Act]:
    cars = interface.observe(observations)
    if not len(cars.inputs):
        return None, lambda _: interface.to_station(cars, np.zeros(0))
    return cars.inputs, functools.partial(interface.to_station, cars)


def spaces_behind(view: InterfaceSpec, station: Station) -> Spaces:
    """The spaces that a model meets behind one of our interfaces at a station."""
    if isinstance(view, CarViewSpec):
        cars = view.at(station)
        return cars.observation_space, cars.action_space
    return view.spaces_for(station) or fit.station_spaces(station)


def _reads(parts: Sequence[StageSpec], station: Station) -> object:
    """What must be equal at two stations for the model to mean the same at both."""
    for part in parts:
        if isinstance(part, Stage):
            break
        if isinstance(part, CarViewSpec) or part.spaces_for(station):
            return spaces_behind(part, station)
    return layout(station)


def as_policy(model: Any, env: Any) -> Policy:
    """The policy that a model amounts to on the plain environment.

    It replays ev-gym's wrappers and the car view, `VecNormalize` and `NormalizeObservation` with
    their statistics frozen, and every wrapper that is a function of one observation or action.
    Wrappers that change only the reward are left out.

    Args:
        model: Anything with SB3's `predict`.
        env: The wrapped environment that it was trained in: single, vector, or SB3's `VecEnv`.
            Of several that are wrapped one by one, the first is read.

    Returns:
        A policy for `evaluate`, at any station that shows the model the same quantities.

    Raises:
        OptionError: If a wrapper has a memory or is random, or if the model was not trained
            behind these wrappers.
    """
    if not hasattr(model, "predict"):
        raise OptionError(f"A {type(model).__name__} has no predict(): pass the trained model.")
    layers = stages.layers(env)
    if {"remotes", "parent_pipes"} & getattr(layers[-1], "__dict__", {}).keys():
        raise OptionError(
            "The wrappers inside other processes cannot be seen: pass one environment, wrapped as "
            "it was in training, such as VecNormalize.load(file, DummyVecEnv([make_env]))."
        )
    station, parts, replays = station_of(layers[-1]), [], set()
    for layer in reversed(layers):
        if (part := _part(layer)) is not None:
            parts.append(part)
            replays.add(stages.name_of(layer))
    spaces = fit.station_spaces(station) if isinstance(env, Station) else stages.spaces_of(env)
    if cause := fit.misfit(model, spaces, station):
        raise OptionError(
            f"The model {cause}: pass the environment with every wrapper of its training."
        )
    if not any(isinstance(part, stages.Normalizing) for part in parts):
        fit.check_not_normalized(model, "pass that, or VecNormalize.load(file, envs), as `env`")
    return Adapted(model, station, parts, frozenset(replays))


def _part(layer: Any) -> StageSpec | None:
    """What replays one layer of an environment, if anything has to."""
    if (interface := getattr(type(layer), "interface", None)) is not None:
        return interface  # type: ignore[no-any-return]
    if stages.inside(layer) is None:
        cars = getattr(layer, "__dict__", {}).get("car_interface")
        return None if cars is None else CarViewSpec(cars.continuous, cars.history)
    if not {"env", "venv"} & vars(layer).keys():  # it only holds environments
        return None
    stage = stages.stage_of(layer)
    plain = stage is None and type(layer).__module__.startswith(_LIBRARIES)
    if not (plain or isinstance(stage, stages.Normalizing)):
        probe.check(layer)
    return stage
