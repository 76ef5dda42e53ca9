"""What the single and the vector environment have in common."""

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ev_gym._util.arrays import Array, Bools, Floats, Floats32
from ev_gym._util.checks import check_choice
from ev_gym.errors import OptionError
from ev_gym.observation import View, Viewer
from ev_gym.scenario.preparation import PRESENTATION
from ev_gym.simulator import Simulator
from ev_gym.station import Station

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 8}


class _UnexpectedKeyword(OptionError, TypeError):
    """TorchRL offers its own keywords, and withdraws one only after Python's usual `TypeError`."""


def check_keywords(options: Mapping[str, Any], *arguments: str) -> None:
    """Refuse TorchRL's keywords, and a misspelt argument. `prepare` checks the other options."""
    for name in options:
        if name in ("frameskip", "from_pixels"):
            raise _UnexpectedKeyword(f"Got an unexpected keyword argument {name!r}: leave it out.")
        if close := difflib.get_close_matches(name, (*PRESENTATION, *arguments), 1, 0.8):
            raise OptionError(f"Unknown option {name!r}: did you mean {close[0]!r}?")


class StationBase:
    """A simulator, its constants, and the reading of `reset`'s arguments."""

    station: Station
    """The station's constants."""
    layout: dict[str, slice]
    """Where each part of an observation lies."""
    np_random: np.random.Generator
    render_mode: str | None

    def _set_up(self, simulator: Simulator, render_mode: str | None, numeric_info: bool) -> None:
        check_choice("render_mode", render_mode, (None, *METADATA["render_modes"]))
        check_choice("numeric_info", numeric_info, (False, True))
        self.render_mode, self.numeric_info = render_mode, bool(numeric_info)
        self.simulator = simulator
        self.station = self.simulator.station
        self._viewer = Viewer(self.station)
        self.layout = self._viewer.layout
        self._seeded_by: np.random.Generator | None = None

    def view(self, observation: ArrayLike) -> View:
        """An observation, or a batch of them, by name and in physical units."""
        return self._viewer(observation)

    @property
    def reset_option(self) -> str:
        """The option of `reset` that picks an episode."""
        return "station" if self.simulator.task.generated else "day"

    def _reset(
        self, seeds: Array, seeded: Bools, mask: Bools, options: Mapping[str, Any]
    ) -> Floats32:
        """Reset the stations in `mask`. Those that are `seeded` start a new random stream.

        The others go on with theirs, which `np_random` starts if they have none.
        """
        simulator, key = self.simulator, self.reset_option
        if unknown := [name for name in options if name != key]:
            raise OptionError(f"Unknown reset option {unknown[0]!r}: use {key!r}.")
        episodes = None
        if (asked := options.get(key)) is not None:
            if simulator.task.generated and simulator.task.endless:
                raise OptionError("Endless stations have no numbers: pass split= or stations=.")
            each = np.asarray(asked, object)
            if each.shape not in ((), (simulator.size,)):
                raise OptionError(f"Give one {key}, or one for each of {simulator.size} stations.")
            found = [simulator.scenario.find(one) for one in each.ravel()]
            episodes = np.broadcast_to(np.array(found, np.int64), simulator.size)
        if self.np_random is not self._seeded_by and (unseeded := mask & ~seeded).any():
            spare = self.np_random.integers(2**64, size=simulator.size, dtype=np.uint64)
            simulator.seed(spare, unseeded)
        if seeded.any():
            simulator.seed(seeds, mask & seeded)
        self._seeded_by = self.np_random
        return simulator.reset(mask, episodes)

    def _idle_info(self) -> dict[str, Array]:
        """`numeric_info` at a reset, with a row a station: a step's keys, and nothing flows."""
        simulator = self.simulator
        info: dict[str, Array] = {
            name: np.zeros(simulator.size) for name in simulator.flow_names[1:]
        }
        info.update((name, np.zeros_like(rows)) for name, rows in simulator.car_flows().items())
        return info | simulator.labels(numeric=True)

    def _frame(self, i: int, observation: Floats32, flows: Floats) -> Any:
        """Draw station `i`, given its observation and its last step's flows."""
        from ev_gym import rendering

        simulator = self.simulator
        if not simulator.started:
            raise OptionError("There is nothing to draw yet: call reset() before render().")
        draw = rendering.frame if self.render_mode == "rgb_array" else rendering.text
        named = dict(zip(simulator.flow_names, flows.tolist(), strict=True))
        if (network := self.station.network) is not None:
            lines = zip(network.limits.names, simulator.line_amps()[i], strict=True)
            named |= {name: amps for name, amps in lines if np.isfinite(amps)}
        return draw(self.view(observation), named, simulator.days()[i])
