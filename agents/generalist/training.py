"""Trains `generalist` on whole episodes, from their costs alone.

A peak is paid for once and serves a whole month, so no single step's reward can judge a ceiling.
As for the ceiling of `ppo-car`, pairs of stations therefore play the same episode with their
settings moved in opposite directions, and the difference of their costs tells which was better.
That slope is then propagated back through the network. Moving the network's few outputs, and not
its many weights as an evolution strategy would, makes it far less noisy.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np
import torch

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym.agents import catalog, storage
from ev_gym.agents.generalist import network
from ev_gym.agents.generalist.policy import Choose, Dispatcher
from ev_gym.agents.training.loop import SoapSettings
from ev_gym.agents.training.run import Run
from ev_gym.agents.training.soap import SoapLearner
from ev_gym.observation import View, layout
from ev_gym.registry import ANY, IDS, options_of
from ev_gym.scenario.preparation import prepare
from ev_gym.simulator import HOLD, Simulator
from ev_gym.splits import SPLITS
from ev_gym.task import AUTO

_GARAGES = [options for options in IDS.values() if "network" in options]
_MONTHS, _WEEKS, _CALTECH, _JPL = range(4)
_TURNS = (_MONTHS, _WEEKS, _CALTECH, _MONTHS, _JPL, _WEEKS, _MONTHS, _CALTECH, _JPL)


@dataclass(frozen=True, kw_only=True)
class GeneralistSettings(SoapSettings):
    episodes: int = 32
    """In one update."""
    pairs: int = 2
    """How many pairs of stations play each of them."""
    spread: float = 0.35
    """How far each output is moved in a trial."""
    persistence: float = 0.93
    """The correlation of one day's move with the next day's."""
    clip: float = 0.7
    """The most that one pair's difference counts for, as a share of its episode's saving."""
    width: int = 32
    learning_rate: float = 0.005
    """At the start. It falls to zero over the run."""
    weight_decay: float = 0.02
    max_gradient_norm: float = 1e6
    checkpoints: int = 5


class GeneralistLearner(SoapLearner):
    """A step of the run is a step of one station.

    On generated stations it starts anew, and also meets shorter episodes, lower penalties and the
    two wired garages. On any other station it starts from the shipped weights.
    """

    DEFAULT_STEPS = 15_000_000
    STEPS_BY_ID: ClassVar[Mapping[str, int]] = {ANY: 320_000_000}
    settings: GeneralistSettings

    def __init__(
        self, env_id: str, seed: int, settings: GeneralistSettings, options: Mapping[str, Any]
    ) -> None:
        own = options_of(env_id) | {"resample": True, **options}
        if own.get("days") == AUTO and own.get("demand_eur_per_kw"):
            own["days"] = "month"  # as a site is billed
        self._anew, worlds = bool(own.get("generated")), [own]
        if self._anew:
            worlds += [own | {"days": 7}]
            worlds += [each | {"history": True, "resample": True} for each in _GARAGES]
        self._worlds = [
            Simulator(*prepare(each), settings.episodes, HOLD, reuse=True) for each in worlds
        ]
        super().__init__(self._worlds[0].station, seed, settings)
        Dispatcher(self.station)  # it refuses a station without history
        self._updates, read = 0, network.INPUTS + settings.width
        self.add_matrix("hidden", network.INPUTS, settings.width, 1.5).requires_grad_()
        self.add_matrix("output", read, network.OUTPUTS, 0.0).requires_grad_()
        if not self._anew:
            shipped = storage.load(catalog.find_shipped("generalist", self.station, None, ANY))
            for name, matrix in self.weights.items():
                matrix.detach().copy_(torch.tensor(shipped.arrays[name]))
        self._first = self._arrays()

    @classmethod
    def settings_for(cls, options: Mapping[str, Any]) -> GeneralistSettings:
        return (
            GeneralistSettings()
            if options.get("generated")
            else GeneralistSettings(learning_rate=0.0025)
        )

    def _arrays(self) -> dict[str, Array]:
        return {name: matrix.detach().numpy().copy() for name, matrix in self.weights.items()}

    def start(self, run: Run) -> None:
        for world in self._worlds:
            seeds = self.random.integers(2**63, size=world.size, dtype=np.uint64)
            world.seed(seeds, np.ones(world.size, np.bool_))

    def iterate(self, run: Run) -> int:
        settings, random, weights = self.settings, self.random, self._arrays()
        world = self._worlds[_TURNS[self._updates % len(_TURNS)] * self._anew]
        penalty = np.full(world.size, float(world.station.unmet_eur_per_kwh))
        if world.task.generated:  # some get a lower one, down to a tenth
            some = penalty[:: 4 if world.task.days == "month" else 1]
            some *= 10 ** -random.random(len(some))
        pairs, kept = settings.episodes * settings.pairs, settings.persistence
        moves = random.standard_normal((pairs, network.OUTPUTS))
        days: list[tuple[Floats, Floats, Ints]] = []

        def choose(inputs: Floats, rows: Ints) -> Floats:
            own = rows[rows < pairs]  # the other half begins its days in the same steps
            moves[own] = random.normal(kept * moves[own], np.sqrt(1 - kept**2))
            days.append((inputs, np.concatenate([moves, -moves])[rows], rows))
            tried: Floats = network.outputs(weights, inputs) + settings.spread * days[-1][1]
            return tried

        at_once, found, steps = _play(world, 2 * settings.pairs, choose, penalty)
        # Each episode counts as in a score: by what there is to save in it.
        saving = np.maximum(at_once - found.min(0), 0.1 * abs(at_once)) + 1e-9
        ahead, back = found.reshape(2, settings.pairs, -1) / saving
        losses = (ahead - back).ravel().clip(-settings.clip, settings.clip)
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
    stations.seed(np.arange(size, dtype=np.uint64) % world.size, everyone)  # for sampled prices
    obs, dispatcher = stations.reset(everyone, episodes), Dispatcher(station)
    full = np.zeros((world.size, station.actions), np.float32)
    full[:, : station.slots] = 1
    lengths, penalties = world.scenario.episodes["steps"][episodes], np.tile(penalty, 1 + trials)
    totals, state = np.zeros((len(world.flow_names), len(penalties))), dispatcher.blank(size)
    shown = layout(station)
    for _ in range(lengths.max()):
        view = View(station, shown, cast(Floats, obs))  # in float32, which is quicker
        obs, flows, _ = stations.step(dispatcher.act(view, state, choose, penalties[world.size :]))
        totals += np.hstack([world.step(full)[1], flows])
    named = dict(zip(world.flow_names, totals, strict=True))
    objectives = (named["cost_eur"] + penalties * named["unmet_kwh"]).reshape(1 + trials, -1)
    return objectives[0], objectives[1:], int(lengths.sum())
