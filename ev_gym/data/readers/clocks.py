"""The zone of times that give none: in their name, on other stamps, or above the header."""

import re
from datetime import timedelta, timezone, tzinfo

import numpy as np

from ev_gym.data.readers.date_formats import ZONE_HOURS, split_times
from ev_gym.data.readers.intervals import MINUTE
from ev_gym.data.readers.options import Options, Remedy
from ev_gym.data.readers.table import RawTable, quote, warn
from ev_gym.data.readers.time_columns import TimeColumn, sample_times
from ev_gym.data.readers.times import TYPICAL_YEAR, Stamps, rough_times, zone_in
from ev_gym.data.readers.words import says
from ev_gym.data.readers.zone_columns import abbreviations

_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]{5,}(?:Z|[-+]\d\d:?\d\d)|$")
_NO_ZONE = re.compile(r"(?<![-+\d])\d?\d:[\d:]+ ?(?:[AP]M )?[A-Z]{3,4}\S*|\b(?:[CcWw]et|WEST)\b")
"""The zone of a single stamp, and words that only look like a zone."""


def standard_time(zone: tzinfo) -> timezone:
    """A zone's clock without its summer time."""
    return timezone(min(abbreviations(zone, TYPICAL_YEAR).values()))


def standard_remedy(zone: tzinfo, options: Options) -> Remedy:
    """How to say that times keep a zone's standard time all year."""
    hours = standard_time(zone).utcoffset(None) / timedelta(hours=1)
    return (
        options.zone_remedy if hours % 1 else options.remedy("timezone", f"Etc/GMT{-hours:+z.0f}")
    )


def longitude_above(table: RawTable) -> float | None:
    """The degrees east that the lines above the header give."""
    text = " ".join([*map(" ".join, table.facts.items()), *map(" ".join, table.above)])
    found = re.search(r"(?i)longitude[^-\d]{0,24}(-?\d+\.\d+)\b(?!\W*w\b)", text)
    return float(found[1]) if found and abs(float(found[1])) <= 180 else None


def place_above(table: RawTable) -> tzinfo | None:
    """The zone that a line above the header gives as such."""
    return next(filter(None, map(zone_in, table.stated("zone"))), None)


def clock_above(table: RawTable) -> tzinfo | None:
    """The zone of the times, if the lines above the header give just one.

    An offset comes first: Open-Meteo names a zone, but writes all times at one offset.
    """
    seconds = table.facts.get("utcoffsetseconds", "")
    if seconds.removeprefix("-").isdecimal() and abs(int(seconds)) < 86_400:
        return timezone(timedelta(seconds=int(seconds)))
    if place := place_above(table):
        return place
    lines = [" ".join(row) for row in table.above if sum(map(bool, row)) <= 3]
    lines = [line for line in lines if says(line, "about_times") and not says(line, "no_clock")]
    zones = {_said(_NO_ZONE.sub("", line), table) for line in lines} - {None}
    return zones.pop() if len(zones) == 1 else None


def own_clock(table: RawTable, time: TimeColumn, record: list[TimeColumn]) -> tzinfo | None:
    """The zone in a time's name, or else that of the `record`, all its times without an offset."""
    if (zone := _said(time.name, table)) or says(time.name, "local"):
        return zone
    for other in record:
        if zone := zone_in(other.name):
            warn(
                f"{table.name}: {quote(time.name)} names no zone, and is taken to be in {zone}, "
                f"like {quote(other.name)}. If it is local time, add (local) to its name."
            )
            return zone
    return next(filter(None, (_of_twin(table, each) for each in record)), None)


def note_clock(stamps: Stamps, clock: tzinfo | None, table: RawTable, *, stated: object) -> None:
    """Record the zone in which times were read."""
    own, options = not stamps.lack_offsets, table.options
    given = options.zone and not own and (clock == options.zone or not stated)
    options.note(
        "clock", "each time's own offset" if own else clock, given=given, stated=own or stated
    )


def _of_twin(table: RawTable, time: TimeColumn) -> tzinfo | None:
    """The one offset of a column, or of a list in it, whose stamps show the same clock."""
    for column in set(range(len(table.header))) - {*table.numeric, *time.parts.values()}:
        twins = [_WITH_OFFSET.findall(str(cell))[0] for cell in table.cells(column)]
        if not any(twins):
            continue
        apart = np.abs(rough_times(twins) - sample_times(table, time))
        if (apart <= 2 * MINUTE).sum() > (apart > 2 * MINUTE).sum():
            cells = table.take({"twin": column})["twin"]
            found = split_times([_WITH_OFFSET.findall(str(cell))[0] for cell in cells])
            offsets = np.unique(found["offset_minutes"][found["year"] > 0])
            return timezone(timedelta(minutes=float(offsets[0]))) if len(offsets) == 1 else None
    return None


def _said(text: str, table: RawTable) -> tzinfo | None:
    """The zone in a text. Many write EST for a clock that has summer time, so that is in doubt."""
    given = table.options.zone
    if given and says(text, "standard_time"):
        return standard_time(given)
    found = {word for word in re.findall(r"[A-Z]{3,}", text) if word.lower() in ZONE_HOURS}
    if (zone := zone_in(text)) or len(found) != 1:
        return zone
    word, own = found.pop(), abbreviations(given, TYPICAL_YEAR)
    offset, cause = (
        timedelta(hours=ZONE_HOURS[word.lower()]),
        f"{table.name} says {word}, and is read",
    )
    if given and word.lower() in own:
        if len(own) > 1:
            remedy = standard_remedy(given, table.options)
            warn(f"{cause} in {given}. If its times keep standard time all year, {remedy}.")
        return None
    if offset not in own.values():
        warn(f"{cause} at {timezone(offset)}. If it has summer time, {table.options.zone_remedy}.")
    return timezone(offset)
