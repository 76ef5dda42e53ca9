"""What markets document about their exports, but do not write into them."""

import zoneinfo
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

from ev_gym.data.readers.table import RawTable, key
from ev_gym.data.readers.times import zone_in
from ev_gym.data.readers.words import Side


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """How a source writes its times and values, as far as that is known."""

    clock: tzinfo | None = None
    """The zone of its times, wherever the user is."""
    zone: tzinfo | None = None
    """The zone of its place, if the user names none."""
    day_first: bool | None = None
    stamps: Side | None = None
    value: str = ""
    """A pattern for the column of values."""
    unit: str = ""


def _american(zone: str, value: str = "") -> Conventions:
    place = zoneinfo.ZoneInfo(f"America/{zone}")
    return Conventions(zone=place, day_first=False, value=value, unit="USD/MWh")


_MARKETS = {
    # The columns that each has, and no other.
    ("settlementdate", "region(?:id)?"): Conventions(  # AEMO, whose market has no summer time
        clock=timezone(timedelta(hours=10)), stamps="end", value="rrp", unit="AUD/MWh"
    ),
    ("intervalstarttimegmt", "xmldataitem|lmptype"): _american("Los_Angeles", "mw|prc|value"),
    ("datetimebeginning(?:utc|ept)", "pnode(?:id|name)"): _american("New_York"),  # PJM
    ("deliverydate", "settlementpointprice"): _american("Chicago"),  # ERCOT
    ("ptid", "lbmp.*"): _american("New_York"),  # NYISO
    ("(?:hour|time)(?:utc|dk)", "pricearea"): Conventions(unit="per MWh"),  # Energinet
    ("mtu.*",): Conventions(day_first=True),  # ENTSO-E
}
_ESIOS = Conventions(value="value", unit="EUR/MWh")


def market_of(table: RawTable) -> Conventions | None:
    """The conventions of the market that exports tables like this one."""
    if {"name", "geoname", "value"} <= set(table.keys):
        priced = any("precio" in key(name) for name in table.sample(table.keys.index("name")))
        return _ESIOS if priced else None
    return next((known for names, known in _MARKETS.items() if all(map(table.find, names))), None)


def stated_above(table: RawTable) -> Conventions:
    """The time zone that the rows above the header give.

    Open-Meteo names a zone, but writes all times at the one offset that it gives beside it.
    """
    names = ("timezone", "tz", "zeitzone", "fuseauhoraire", "zonahoraria", "tijdzone")
    zone = next(filter(None, (zone_in(table.facts.get(name, "")) for name in names)), None)
    seconds = table.facts.get("utcoffsetseconds", "")
    if seconds.removeprefix("-").isdecimal() and abs(int(seconds)) < 86_400:
        return Conventions(clock=timezone(timedelta(seconds=int(seconds))), zone=zone)
    return Conventions(clock=zone, zone=zone)
