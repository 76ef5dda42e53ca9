"""Trains `generalist` on whole episodes, from their costs alone.

A peak is paid for once and serves a whole month, so no single step's reward can judge a ceiling.
As for the ceiling of `ppo-car`, pairs of stations therefore play the same episode with their
settings moved in opposite directions, and the difference of their costs tells which was better.
That slope is then propagated back through the network. Moving the network's few outputs, and not
its many weights as an evolution strategy would, makes it far less noisy.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import torch

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym.agents import catalog, storage
from ev_gym.agents.generalist import network
from ev_gym.agents.generalist.policy import Choose, Controller
from ev_gym.agents.training.loop import SoapSettings
from ev_gym.agents.training.run import Run
from ev_gym.agents.training.soap import SoapLearner
from ev_gym.observation import View, layout
from ev_gym.registry import ANY, IDS, options_of
from ev_gym.scenario.preparation import prepare
from ev_gym.simulator import HOLD, Simulator
from ev_gym.splits import SPLITS

_GARAGES = [name for name in IDS if "network" in IDS[name]]


@dataclass(frozen=True, kw_only=True)
class Settings(SoapSettings):
    episodes: int = 32
    """In one update."""
    pairs: int = 2
    """How many pairs of stations play each of them."""
    spread: float = 0.3
    """How far each output is moved in a trial."""
    persistence: float = 0.93
    """The correlation of one day's move with the next day's."""
    width: int = 32
    learning_rate: float = 0.015
    """At the start. It falls to zero over the run."""
    weight_decay: float = 0.02
    max_gradient_norm: float = 1e6
    clip: float = 0.5
    checkpoints: int = 5


class Learner(SoapLearner):
    """A step of the run is a step of one station.

    On generated stations it starts anew, and also meets shorter episodes, other penalties and the
    two wired garages. On any other station it starts from the shipped weights.
    """

    SETTINGS, DEFAULT_STEPS = Settings, 4_000_000
    settings: Settings

    def __init__(
        self, env_id: str, seed: int, settings: Settings, options: Mapping[str, Any]
    ) -> None:
        own = options_of(env_id) | {"resample": True, **options}
        self._anew, worlds = bool(own.get("generated")), [own]
        if self._anew:
            garages = [IDS[name] | {"history": True, "resample": True} for name in _GARAGES]
            worlds += [own | {"days": 7}, *garages]
        self._worlds = [
            Simulator(*prepare(each), settings.episodes, HOLD, reuse=True) for each in worlds
        ]
        self._turns = [0, 1, 2, 0, 1, 3, 0] if self._anew else [0]
        super().__init__(self._worlds[0].station, seed, settings)
        self._updates = 0
        sizes = (network.INPUTS, settings.width, network.INPUTS + settings.width, network.OUTPUTS)
        for name, rows, columns, gain in zip(
            network.LAYERS, sizes[::2], sizes[1::2], (1.5, 0), strict=True
        ):
            self.add_matrix(name, rows, columns, gain).requires_grad_()
        if not self._anew:
            shipped = storage.load(catalog.find_shipped("generalist", self.station, None, ANY))
            for name, matrix in self.weights.items():
                matrix.detach().copy_(torch.tensor(shipped.arrays[name]))
        self._first = self._arrays()

    def _arrays(self) -> dict[str, Array]:
        return {name: matrix.detach().numpy().copy() for name, matrix in self.weights.items()}

    def start(self, run: Run) -> None:
        for world in self._worlds:
            seeds = self.random.integers(2**63, size=world.size, dtype=np.uint64)
            world.seed(seeds, np.ones(world.size, np.bool_))

    def iterate(self, run: Run) -> int:
        settings, random = self.settings, self.random
        turn = self._turns[self._updates % len(self._turns)]
        world, pairs = self._worlds[turn], settings.episodes * settings.pairs
        penalty = np.full(world.size, float(world.station.unmet_eur_per_kwh))
        if self._anew and turn < 2:
            penalty[::3] = 10 ** random.random(len(penalty[::3]))
        moves, weights = random.standard_normal((pairs, network.OUTPUTS)), self._arrays()
        days: list[tuple[Floats, Floats, Ints]] = []

        def choose(inputs: Floats, rows: Ints) -> Floats:
            own, kept = rows[rows < pairs], settings.persistence  # a pair's clocks agree
            moves[own] = kept * moves[own] + random.normal(
                0, np.sqrt(1 - kept**2), moves[own].shape
            )
            days.append((inputs, np.concatenate([moves, -moves])[rows], rows))
            return network.outputs(weights, inputs) + settings.spread * days[-1][1]

        at_once, found, steps = _play(world, 2 * settings.pairs, choose, penalty)
        ahead, back = found.reshape(2, settings.pairs, -1)
        # Each episode counts as a score does: by what there is to save in it.
        saving = np.maximum(at_once - found.min(0), 0.1 * abs(at_once)) + 1e-9
        losses = ((ahead - back) / saving).ravel()
        losses = losses.clip(-settings.clip, settings.clip)
        self.log = (
            turn,
            float(np.mean((at_once - (ahead + back) / 2) / abs(at_once + 1e-9))),
            float(losses.std()),
        )
        inputs, moved, rows = (np.concatenate(each) for each in zip(*days, strict=True))
        slopes = moved * (np.concatenate([losses, -losses]) / np.bincount(rows))[rows, None] / pairs
        outputs = network.outputs(self.weights, torch.tensor(inputs, dtype=torch.float32))
        (outputs * torch.tensor(slopes)).sum().backward()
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


def _play(
    world: Simulator, trials: int, choose: Choose, penalty: Floats
) -> tuple[Floats, Floats, int]:
    """Draw new episodes, and play each once by charging at once, and `trials` times by `choose`.

    Returns the objectives of the first, those of the others as trials × episodes, and the steps.
    """
    station, size = world.station, trials * world.size
    everyone = np.ones(size, np.bool_)
    world.reset(everyone[: world.size])
    episodes = np.tile([world.drawn(i)[0] for i in range(world.size)], trials)
    fixed = replace(world.task, split=SPLITS["train"][0], resample=False)
    stations = Simulator(world.scenario, fixed, size, HOLD)
    stations.seed(episodes.astype(np.uint64), everyone)  # so that a pair pays the same prices
    obs, controller, shown = (
        stations.reset(everyone, episodes),
        Controller(station),
        layout(station),
    )
    full = np.zeros((world.size, station.actions), np.float32)
    full[:, : station.slots] = 1
    lengths, penalties = world.scenario.episodes["steps"][episodes], np.tile(penalty, 1 + trials)
    totals, state = np.zeros((len(world.flow_names), len(penalties))), controller.blank(size)
    for _ in range(lengths.max()):
        view = View(station, shown, cast(Floats, obs))  # in float32, which is quicker
        obs, flows, _ = stations.step(controller.act(view, state, choose, penalties[world.size :]))
        totals += np.hstack([world.step(full)[1], flows])
    named = dict(zip(world.flow_names, totals, strict=True))
    objectives = (named["cost_eur"] + penalties * named["unmet_kwh"]).reshape(1 + trials, -1)
    return objectives[0], objectives[1:], int(lengths.sum())
