"""From the options of `gym.make` to a scenario."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ev_gym.errors import OptionError
from ev_gym.scenario.diagnostics import diagnose
from ev_gym.scenario.episodes import Scenario, build
from ev_gym.scenario.generated.listing import prepare_generated
from ev_gym.scenario.generation import with_generation
from ev_gym.scenario.resampling import Resampler
from ev_gym.scenario.sampler import room_for
from ev_gym.scenario.sources import Sources, gather
from ev_gym.station import Station
from ev_gym.task import Task, sort_options

PRESENTATION = ("render_mode", "numeric_info")
"""Arguments that an id may be registered with, and that change nothing in its task."""


def prepare(options: Mapping[str, Any]) -> tuple[Scenario, Task]:
    """Check the options of `gym.make`, and load their data."""
    station, task = sort_options({k: v for k, v in options.items() if k not in PRESENTATION})
    if task.generated:
        return prepare_generated(station, task, options), task
    grow = "slots" not in options
    if task.synthetic and grow:
        station = replace(station, slots=max(station.slots, room_for(station, task)))
    elif task.synthetic and task.endless and station.slots < (room := room_for(station, task)):
        raise OptionError(
            f"Endless days may need more than {station.slots} slots: pass slots={room}."
        )
    generate = partial(_generated_days, station, task)
    station, sources = with_generation(station, gather(station, task))
    if "currency" not in options:
        station = replace(station, currency=sources.prices.attrs.get("currency", station.currency))
    scenario = build(station, task, sources, grow=grow)
    if task.synthetic:
        scenario = replace(scenario, resampler=generate)
    elif task.resample:
        scenario = replace(scenario, resampler=Resampler(scenario.station, task, sources))
    diagnose(scenario, task, sources, options)
    return scenario, task


def _generated_days(station: Station, task: Task, seed: int) -> Sources:
    return with_generation(station, gather(station, task, seed))[1]
