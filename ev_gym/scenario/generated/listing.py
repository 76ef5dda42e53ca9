"""The lists of generated stations that are scored.

`python -m ev_gym.scenario.generated.listing` finds the published lists again.
"""

import functools
import itertools
import json
import pkgutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ev_gym._util.files import read_json, write_text
from ev_gym.errors import OptionError
from ev_gym.scenario.episodes import Scenario
from ev_gym.scenario.generated.pool import MONTHS, Pool
from ev_gym.scenario.generated.traffic import KINDS
from ev_gym.station import Station
from ev_gym.task import ANY_OPTIONS, Task, sort_options

LISTS = Path(__file__).with_name("lists.json")
STATIONS = {"train": 100, "val": 50, "test": 100}
"""How many stations each split's published list has. That of `train` is for tuning and scoring."""

_FREE = ("split", "days", "stations", "station_seed", "step_minutes", "unmet_eur_per_kwh")
_HARMLESS = ("car_rewards", "resample", "price_budget", "render_mode", "numeric_info", "slots")
_MAX_DAYS, _AT_ONCE = 28, 100


def prepare_generated(station: Station, task: Task, options: Mapping[str, Any]) -> Scenario:
    """The split's listed stations or, where they are endless, the first of them."""
    usual = vars(Station()) | vars(Task()) | ANY_OPTIONS
    given = ANY_OPTIONS | {
        name: getattr(task, name, getattr(station, name, None)) for name in usual
    }
    for name in usual.keys() & {*options, *ANY_OPTIONS} - {*_FREE, *_HARMLESS}:
        if not isinstance(given[name], str | float | int | None) or given[name] != usual[name]:
            raise OptionError(
                f"EVStation-Any-v0 draws its own stations, so {name} cannot be set: leave it out, "
                f"or use another id. It takes {', '.join(_FREE)}."
            )
    if (split := task.split or "train") not in tuple(MONTHS):
        raise OptionError(f"Generated stations have no split {split!r}: use {', '.join(MONTHS)}.")
    if task.days == "all" or (isinstance(task.days, int) and task.days > _MAX_DAYS):
        raise OptionError(
            f"A generated station has one month: pass days='month', or 1 to {_MAX_DAYS}."
        )
    if station.slots < Station.slots:
        raise OptionError(f"Generated stations need {Station.slots} slots: leave slots out.")
    if task.resample and not task.endless:
        raise OptionError("resample=True makes training days: use split='train', or leave it out.")
    count, seed = (
        1 if task.endless else task.stations or STATIONS[str(split)],
        task.station_seed or 0,
    )
    numbers = read_json(LISTS, version=1)[split] if seed == 0 else ()
    if count > len(numbers):
        numbers = find_list(str(split), seed, count)
    return _drawn(station, task, seed, numbers[:count])


@functools.lru_cache(16)
def find_list(split: str, seed: int, count: int) -> tuple[int, ...]:
    """The numbers of the first stations that are worth scoring, with the kinds in turn.

    The oracle judges that. It lies in a later layer, and is loaded only for a new list.
    """
    judge = pkgutil.resolve_name("ev_gym.experiments.scoring.evaluation:worth_scoring")
    station, task = sort_options(ANY_OPTIONS | {"split": split, "stations": 1})
    kinds = len(KINDS)
    candidates = [itertools.count(kind, kinds) for kind in range(kinds)]
    found: list[list[int]] = [[] for _ in KINDS]
    while lacking := [k % kinds for k in range(count) if k // kinds >= len(found[k % kinds])]:
        numbers = [next(candidates[kind]) for kind in lacking[:_AT_ONCE]]
        for number in itertools.compress(
            numbers, judge(_drawn(station, task, seed, numbers), task)
        ):
            found[number % kinds].append(number)
    return tuple(found[k % kinds][k // kinds] for k in range(count))


def _drawn(station: Station, task: Task, seed: int, numbers: Sequence[int]) -> Scenario:
    pool = Pool(station, task, len(numbers))
    for place, number in enumerate(numbers):
        pool.draw(place, seed, number)
    return pool.scenario


if __name__ == "__main__":
    found = {split: find_list(split, 0, count) for split, count in STATIONS.items()}
    write_text(LISTS, json.dumps({"version": 1} | found).replace(', "', ',\n"') + "\n")
