"""Warns where a station's settings and a user's own data do not fit each other.

Each check gives a line with the cause, its size and the option that cures it. The benchmark's own
data is left alone, since its cuts and its episodes are part of the task's definition.
"""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from ev_gym.errors import DataWarning
from ev_gym.scenario.diagnostics import (
    defaults,
    gaps,
    needs,
    overlap,
    penalty,
    resolution,
    unmodelled,
)
from ev_gym.scenario.diagnostics.case import Case, has_own_data
from ev_gym.scenario.episodes import Scenario
from ev_gym.scenario.sources import Sources
from ev_gym.station import Station
from ev_gym.task import Task


class StationWarning(DataWarning):
    """The data was read well, but the station's settings change or contradict it."""


def diagnose(scenario: Scenario, task: Task, sources: Sources, options: Mapping[str, Any]) -> None:
    """Give each warning once. `options` are those of `gym.make`, before any default is added."""
    for message in _messages(Case(scenario, task, sources, options)):
        warnings.warn(message, StationWarning, stacklevel=3)


def _messages(case: Case) -> Iterator[str]:
    if case.task.sessions is not None:
        yield from needs.cut(case)
        yield from overlap.across_episodes(case)
        yield from defaults.chargers(case)
        yield from defaults.cap(case)
        yield from gaps.unrecorded(case)
    if has_own_data(case.task):
        yield from defaults.currency(case)
        yield from defaults.sun(case)
    if case.is_site:
        yield from unmodelled.shown(case)
    yield from resolution.averaged(case)
    yield from resolution.lowest_limit(case)
    if has_own_data(case.task) or case.station.unmet_eur_per_kwh < Station.unmet_eur_per_kwh:
        yield from penalty.too_low(case)
