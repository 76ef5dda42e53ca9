"""What is known of markets: the clock of each area, and what their exports leave unsaid."""

import re
import zoneinfo
from dataclasses import dataclass
from datetime import tzinfo

from ev_gym.data.readers.table import RawTable
from ev_gym.data.readers.times import zone_in
from ev_gym.data.readers.words import VOCABULARY, Side, key

_ZONES = {
    key(name): f"Europe/{city}"
    for city, names in VOCABULARY["zones"]["markets"].items()
    for name in [city, *names.split()]
}


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """How a source writes its times and values, as far as its publisher documents that."""

    clock: tzinfo | None = None
    """The zone of its times, wherever the user is."""
    zone: tzinfo | None = None
    """The zone of its place, if the user names none."""
    zone_is_places: bool = False
    """Whether the zone that it gives is only that of its place, and not that of its times."""
    day_first: bool | None = None
    stamps: Side | None = None
    value: str = ""
    """A pattern for the column of values."""
    unit: str = ""


def market_of(table: RawTable) -> Conventions | None:
    """The conventions of the market that exports tables like this one."""
    if {"name", "geoname", "value"} <= set(table.keys):  # ESIOS, which also exports other series
        priced = any("precio" in key(name) for name in table.sample(table.keys.index("name")))
        return Conventions(value="value", unit="EUR/MWh") if priced else None
    for known in map(dict, VOCABULARY["markets"].values()):
        if all(map(table.find, known.pop("columns"))):
            zones = {name: zone_in(known.pop(name, "")) for name in ("clock", "zone")}
            return Conventions(**known | zones)
    return None


def area_key(area: object) -> str:
    """An area's name without ENTSO-E's prefix."""
    return key(area).removeprefix("bzn")


def market_zone(area: object) -> zoneinfo.ZoneInfo | None:
    """The time zone of a country or bidding zone, such as `Spain`, `NLD` or `BZN|DE-LU`."""
    code = re.match(r"(?:bzn\W*)?([a-z]{2})(?![^\W\d_])", str(area).strip().casefold())
    name = _ZONES.get(key(area)) or (code and _ZONES.get(code[1]))
    return zoneinfo.ZoneInfo(name) if name else None
