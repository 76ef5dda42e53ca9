"""Trains `generalist` by an evolution strategy (Salimans et al., 2017) on whole episodes.

A peak is paid for once and serves a whole month, so no single step's reward can judge a ceiling.
Two stations therefore play each episode, with the weights moved in opposite directions. The
difference of their costs tells which was better, as it does for the ceiling of `ppo-car`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from ev_gym._util.arrays import Array, Floats
from ev_gym.agents import catalog, storage
from ev_gym.agents.generalist.policy import SHAPES, act, blank
from ev_gym.agents.training.loop import SoapSettings
from ev_gym.agents.training.run import Run
from ev_gym.agents.training.soap import SoapLearner
from ev_gym.observation import Viewer
from ev_gym.registry import ANY, IDS, options_of
from ev_gym.scenario.preparation import prepare
from ev_gym.simulator import HOLD, Simulator
from ev_gym.splits import SPLITS

_GARAGES = [name for name in IDS if "network" in IDS[name]]


@dataclass(frozen=True, kw_only=True)
class Settings(SoapSettings):
    pairs: int = 128
    """The episodes of one update."""
    spread: float = 0.08
    """How far each weight is moved in a trial."""
    learning_rate: float = 0.03
    """At the start. It falls to zero over the run."""
    weight_decay: float = 0.02
    max_gradient_norm: float = 1e6
    checkpoints: int = 5


class Learner(SoapLearner):
    """A step of the run is a step of one station.

    On generated stations it starts anew, and also meets shorter episodes, other penalties and the
    two wired garages. On any other station it starts from the shipped weights.
    """

    SETTINGS, DEFAULT_STEPS = Settings, 4_000_000
    settings: Settings

    def __init__(self, env_id: str, seed: int, settings: Settings, options: Mapping[str, Any]) -> None:
        own = options_of(env_id) | {"resample": True, **options}
        self._anew, worlds = bool(own.get("generated")), [own]
        if self._anew:
            garages = [IDS[name] | {"history": True, "resample": True} for name in _GARAGES]
            worlds += [own | {"days": 7}, *garages]
        self._worlds = [Simulator(*prepare(each), settings.pairs, HOLD) for each in worlds]
        self._turns = [0, 1, 2, 0, 1, 3, 0] if self._anew else [0]
        super().__init__(self._worlds[0].station, seed, settings)
        self._updates = 0
        for name, shape in SHAPES.items():
            self.add_matrix(name, *shape, 1.5 * (name == "hidden"))
        if not self._anew:
            shipped = storage.load(catalog.find_shipped("generalist", self.station, None, ANY))
            for name, matrix in self.weights.items():
                matrix.copy_(torch.tensor(shipped.arrays[name]))
        self._first = self._arrays()

    def _arrays(self) -> dict[str, Array]:
        return {name: matrix.numpy().copy() for name, matrix in self.weights.items()}

    def start(self, run: Run) -> None:
        for world in self._worlds:
            seeds = self.random.integers(2**63, size=world.size, dtype=np.uint64)
            world.seed(seeds, np.ones(world.size, np.bool_))

    def iterate(self, run: Run) -> int:
        settings, random = self.settings, self.random
        turn = self._turns[self._updates % len(self._turns)]
        world, pairs = self._worlds[turn], settings.pairs
        penalty = np.full(pairs, world.station.unmet_eur_per_kwh)
        if self._anew and turn < 2:
            penalty[::3] = 10 ** random.random(len(penalty[::3]))
        moves = {name: random.standard_normal((pairs, *SHAPES[name]), np.float32) for name in SHAPES}
        tried = {
            name: matrix + settings.spread * np.concatenate([moves[name], -moves[name]])
            for name, matrix in self._arrays().items()
        }
        at_once, (ahead, back), steps = _play(world, tried, penalty)
        # Each episode counts as a score does: by what there is to save in it.
        saving = np.maximum(at_once - np.minimum(ahead, back), 0.1 * abs(at_once)) + 1e-9
        losses = (ahead - back) / saving
        losses = losses.clip(-0.5, 0.5)
        self.log = (turn, float(np.mean((at_once - (ahead + back) / 2) / abs(at_once + 1e-9))), float(losses.std()))
        for name, matrix in self.weights.items():
            matrix.grad = torch.tensor(np.tensordot(losses, moves[name], 1) / pairs).float()
        self.descend(settings.learning_rate * (1 - run.step / run.steps))
        self._updates += 1
        return steps

    def candidates(self, run: Run) -> list[dict[str, Array]]:
        """A fit to one station is kept only if it beats the shipped weights there."""
        return [self._arrays()] + [self._first] * (not self._anew and not run.record.curve)

    def state(self) -> dict[str, Any]:
        return super().state() | {"updates": self._updates}

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        self._updates = saved["updates"]


def _play(world: Simulator, weights: Mapping[str, Array], penalty: Floats) -> tuple[Floats, Floats, int]:
    """Draw new episodes, and play each three times.

    Returns the objectives of charging at once, those of the two rows of `weights`, and the steps.
    """
    size, station = world.size, world.station
    world.reset(np.ones(size, np.bool_))
    episodes = np.tile([world.drawn(i)[0] for i in range(size)], 2)
    fixed = replace(world.task, split=SPLITS["train"][0], resample=False)
    trials, everyone = Simulator(world.scenario, fixed, 2 * size, HOLD, reuse=True), np.ones(2 * size, np.bool_)
    trials.seed(np.tile(np.arange(size, dtype=np.uint64), 2), everyone)
    obs, viewer, state = trials.reset(everyone, episodes), Viewer(station), blank(station, 2 * size)
    full = np.zeros((size, station.actions), np.float32)
    full[:, : station.slots] = 1
    lengths, penalties = world.scenario.episodes["steps"][episodes], np.tile(penalty, 3)
    totals = np.zeros((len(world.flow_names), 3 * size))
    for _ in range(lengths.max()):
        obs, flows, _ = trials.step(act(viewer(obs), state, weights, penalties[size:]))
        totals += np.hstack([world.step(full)[1], flows])
    named = dict(zip(world.flow_names, totals, strict=True))
    objectives = (named["cost_eur"] + penalties * named["unmet_kwh"]).reshape(3, size)
    return objectives[0], objectives[1:], int(lengths.sum())
