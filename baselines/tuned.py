"""The policies' tuned settings, which `python -m ev_gym.experiments.tuning` finds for each id.

`tuned.json` has three parts, each by policy and then by id. `settings` holds the settings, and
`searches` the days that chose them and what they saved there. `val_scores` stands in for a search
where the settings are those of version 0.1.0, which `val` alone chose.
"""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ev_gym._util.checks import check_choice
from ev_gym._util.files import read_json, write_text
from ev_gym.errors import OptionError
from ev_gym.registry import ANY, IDS, RECORDED_IDS, closest_id
from ev_gym.station import Station

FILE = Path(__file__).with_name("tuned.json")
VERSION = 1
STATED_PLANS = "Realistic-with-history"
"""The entry that stands in place of an id for the stations like those."""

_OF_ONE_GARAGE = ("start_kw", "patience_hours", "expected_peak_kw")
_RESERVE_ELSEWHERE = 1.25
_WITH_HISTORY = {"forecast-mpc-tuned": "forecast-mpc", "robust-mpc-tuned": "forecast-mpc"}
"""With history, all of a policy's settings are tuned at once, so these have none of their own."""


@functools.cache
def table() -> Any:
    """Each policy's settings, by id."""
    return read_json(FILE, version=VERSION)["settings"]


class Choice(NamedTuple):
    """The tuned settings that a station gets."""

    settings: dict[str, Any]
    env_id: str | None
    """The id that they were tuned for."""
    at_home: bool
    """Whether the station is taken to have that id's traffic, so that sizes in kW carry over."""
    adjusted: frozenset[str] = frozenset()
    """The settings that differ from that id's, because they suit only its own garage."""


def choose(policy: str | None, station: Station, tuned_for: str | None = None) -> Choice:
    """The one place that decides which tuned settings a policy gets.

    They are those of the id that is most like the station, among those that have any. What suits
    only that id's garage is left out at a station with traffic of its own. All stations with
    history share the settings of `EVStation-Any-v0`, but for those that are most like a Realistic
    id. These take `STATED_PLANS`, which suit a tight cap and mind neither prices nor a peak.

    Args:
        policy: Its entry in the file. One without an entry gets no settings.
        station: Where it will act.
        tuned_for: An id whose settings to take whole, whatever the station is like.
    """
    if tuned_for is not None:
        tuned_for = str(tuned_for).removeprefix("ev_gym:")
        check_choice("tuned_for", tuned_for, (*IDS, STATED_PLANS))
    entries, at_home = table().get(policy), bool(tuned_for) or not station.has_own_traffic
    if not entries:
        return Choice({}, None, at_home)
    if (station.history and not tuned_for) or tuned_for in (ANY, STATED_PLANS):
        if not station.history:
            raise OptionError(f"The settings of {tuned_for} need history=True: choose others.")
        shared = table().get(_WITH_HISTORY.get(str(policy), policy), {})
        stated = station.stated_plans and "stated_plans" in IDS[closest_id(station)]
        for key in (STATED_PLANS,) * (tuned_for == STATED_PLANS if tuned_for else stated) + (ANY,):
            if key in shared:
                return Choice(dict(shared[key]), key, at_home=True)
    wanted = IDS.get(tuned_for or closest_id(station), IDS[ANY])

    def distance(env_id: str) -> tuple[bool, int]:
        other = IDS[env_id]
        differing = sum(wanted.get(name) != other.get(name) for name in wanted | other)
        return wanted["site"] != other["site"], differing

    env_id = min((each for each in RECORDED_IDS if each in entries), key=distance)
    settings = dict(entries[env_id])
    if not at_home:
        if settings.get("start_kw"):  # its reserve was tuned beside it
            settings["reserve"] = _RESERVE_ELSEWHERE
        settings |= {name: 0 for name in _OF_ONE_GARAGE if name in settings}
    elif settings.get("patience_hours") and not tuned_for:
        # A burst pays once it lasts for the demand rate ÷ the penalty, so patience follows that.
        usual = IDS[env_id]["demand_eur_per_kw"] / Station.unmet_eur_per_kwh
        if station.demand_eur_per_kw < (equal := usual * station.unmet_eur_per_kwh):
            settings["patience_hours"] *= station.demand_eur_per_kw / equal
    adjusted = frozenset(k for k, value in settings.items() if value != entries[env_id].get(k))
    return Choice(settings, env_id, at_home, adjusted)


def tuned(policy: str, station: Station) -> dict[str, float]:
    """The settings of `choose`."""
    return choose(policy, station).settings


def store(
    policy: str, env_id: str, settings: Mapping[str, float], search: Mapping[str, object]
) -> None:
    """Replace one entry of the file. Several processes may do so at once."""
    from filelock import FileLock

    with FileLock(FILE.with_suffix(".lock")):
        content = read_json(FILE, version=VERSION)
        for part, entry in (("settings", settings), ("searches", search)):
            content.setdefault(part, {}).setdefault(policy, {})[env_id] = entry
        write_text(FILE, _lines(content) + "\n")
    table.cache_clear()


def _lines(content: Any, depth: int = 0) -> str:
    """JSON with one line for each entry, in a fixed order, so that git can merge it."""
    if depth == 3 or not isinstance(content, dict):
        return json.dumps(content)
    indent = " " * depth
    rows = (
        f"{indent} {json.dumps(key)}: {_lines(content[key], depth + 1)}" for key in sorted(content)
    )
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
