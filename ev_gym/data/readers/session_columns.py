"""Which column of a table of sessions has which role: by its values first, and then its name."""

import numpy as np

from ev_gym._util.arrays import Floats
from ev_gym.data.readers.checks import tile_the_clock
from ev_gym.data.readers.intervals import HOUR
from ev_gym.data.readers.numbers import sample_numbers
from ev_gym.data.readers.table import RawTable, quote, warn
from ev_gym.data.readers.time_columns import TimeColumn, time_at, time_columns, time_named
from ev_gym.data.readers.times import zone_in
from ev_gym.data.readers.words import NAMES, says, side

ROLES = ("arrival", "departure", "kwh", "stated_departure", "stated_kwh")
TIMES = ("arrival", "departure", "stated_departure")
_SIDES = {"arrival": "start", "departure": "end"}


def is_ocpi(table: RawTable) -> bool:
    """Whether a table holds OCPI's records, whose times are in UTC and whose energy is in kWh."""
    return all(map(table.find, NAMES["ocpi"]))


def holds_sessions(table: RawTable) -> bool:
    """Whether the rows are stays. Those of a series may have a start and an end, but adjoin."""
    if not table.head:
        return bool(table.find(*NAMES["arrival"]) and table.find(*NAMES["kwh"]))
    times = _events(table)
    if is_ocpi(table) or table.find(*NAMES["arrival"][:3], among=[time.main for time in times]):
        return True
    energy = bool(_energies(table))
    if len(times) < 2:
        varied = (len(set(table.sample(i))) > 1 or len(table.head) == 1 for i in _durations(table))
        return energy and bool(times) and any(varied)
    sides = {side(table.header[time.main]): time for time in reversed(times)}
    pair = [sides["start"], sides["end"]] if {"start", "end"} <= sides.keys() else times[:2]
    start, end = (time.sample(table) for time in pair)
    stays = np.unique((end - start)[~np.isnat(end - start)])
    if tile_the_clock(start, end, at_least=3):
        return False
    if energy and "end" in sides and (end - start > HOUR).mean() > 0.5:
        return True
    repeated = len(stays) == 1 and (not stays[0] or len(start) > 2 * len(np.unique(start)))
    if repeated or (len(start) > 2 and np.isin(end[end != start], start).sum() > 0.6 * len(end)):
        return False
    return energy or len(stays) > 2


def session_columns(table: RawTable) -> tuple[dict[str, TimeColumn], dict[str, int]]:
    """The columns of `TIMES` and of other roles, or else an error with the flags to settle them.

    Among the others are `kwh`, a `duration` in place of the departure, and a `meter start`.
    """
    named = {role: name for role, name in table.options.columns.items() if name}
    others = {role: i for role in ("id", "claimed") for i in table.find(*NAMES[role])[:1]}
    times = {role: time_named(table, named[role]) for role in TIMES if role in named}
    if "departure" in times and times["departure"].parts.keys() == {"date"}:
        column = times["departure"].main
        if column in set(_durations(table)) - {time.main for time in time_columns(table)}:
            others["duration"] = times.pop("departure").main
    planned = table.find(*NAMES["stated_departure"])
    if planned and "stated_departure" not in table.options.columns:
        times["stated_departure"] = time_at(table, planned[0])
    _find_times(table, times, others)

    if "kwh" in named:
        others["kwh"] = table.named(named["kwh"])
    else:
        others |= _find_energy(table, times, set(others.values()))
    if "stated_kwh" in named:
        others["stated_kwh"] = table.named(named["stated_kwh"])
    elif "stated_kwh" not in table.options.columns and (found := table.find(*NAMES["stated_kwh"])):
        others["stated_kwh"] = _one(table, "stated_kwh", found)
    return times, others


def _one(table: RawTable, role: str, found: list[int]) -> int:
    if len(found) == 1:
        return found[0]
    names = [table.label(column) for column in found[:4]] or ["NAME"]
    cause = f"may be any of {table.names(found)}" if found else f"is none of {table.names()}"
    raise table.doubt(f"{role} {cause}", "column", *names, role=role)


def _events(table: RawTable) -> list[TimeColumn]:
    """The times at which something happened, without bare dates if there are enough others."""
    times = [t for t in time_columns(table) if not t.keeps_records and not says(t.name, "planned")]
    timed = [time for time in times if time.has_clock or side(time.name)]
    return timed if len(timed) > 1 else times


def _find_times(table: RawTable, times: dict[str, TimeColumn], others: dict[str, int]) -> None:
    """Add the arrival and departure to `times`, or a duration to `others`."""
    free = {time.main: time for time in _events(table) if time not in times.values()}
    wanted = [role for role in _SIDES if role not in times]
    wanted = [role for role in wanted if role == "arrival" or "duration" not in others]
    for role in list(wanted):
        timed = [column for column, time in free.items() if time.has_clock]
        found = table.find(*NAMES[role], among=timed)
        found = found or [column for column in timed if side(table.header[column]) == _SIDES[role]]
        found = found or table.find(*NAMES[role], among=list(free))
        found = [column for column in found if zone_in(table.header[column])][:1] or found
        if found:
            times[role] = free.pop(_one(table, role, found))
            wanted.remove(role)
    for role in list(wanted):
        opposite = "end" if role == "arrival" else "start"
        found = [column for column in free if side(table.header[column]) != opposite]
        if not found and role == "departure" and (durations := _durations(table)):
            others["duration"] = _longest(table, durations)
            return
        if not found:  # a column with the right name, whose first cells are no times
            unread = [column for column in range(len(table.header)) if column not in table.numeric]
            times[role] = time_at(table, _one(table, role, table.find(*NAMES[role], among=unread)))
            continue
        if role == "departure":
            later = [i for i in found if np.nanmedian(_hours(table, times["arrival"], free[i])) > 0]
            found = later or found
        elif len(found) == 2 and "departure" in wanted:
            in_order = np.nanmedian(_hours(table, *[free[column] for column in found])) >= 0
            found = [found[0 if in_order else 1]]
        times[role] = free.pop(column := _one(table, role, found))
        _note(table, role, column)


def _note(table: RawTable, role: str, column: int) -> None:
    name = table.label(column)
    table.options.note(role, name)
    remedy = table.options.remedy("column", name, role=role)
    warn(f"{table.name}: by its values, {quote(name)} is taken as {role}. To confirm, {remedy}.")


def _hours(table: RawTable, first: TimeColumn, last: TimeColumn) -> Floats:
    spans = last.sample(table) - first.sample(table)
    return np.nan_to_num(spans / np.timedelta64(1, "h"))


def _durations(table: RawTable) -> list[int]:
    filled = [(i, name) for i, name in enumerate(table.header) if table.sample(i)]
    return [i for i, name in filled if says(name, "duration") and not says(name, "idle")]


def _longest(table: RawTable, durations: list[int]) -> int:
    """The time plugged in, and not the time of charging, if the table has both."""
    plugged = [i for i in durations if not says(table.header[i], "charging")]
    column = _one(table, "departure", plugged or durations)
    name = quote(table.header[column])
    warn(f"{table.name} has no departure, so each car is taken to leave after its {name}.")
    return column


def _energies(table: RawTable) -> list[int]:
    """The columns of numbers that are named like the energy delivered."""
    if found := table.find(*NAMES["kwh"], among=table.numeric):
        return found
    names = {column: table.header[column] for column in table.numeric}
    free = [
        i
        for i, name in names.items()
        if not says(name, "not_delivered", "meter", "duration") and not side(name)
    ]
    units = [i for i in free if says(f"{names[i]} {table.sample(i)[0]}", "energy_unit")]
    worded = [column for column in free if says(names[column], "energy")]
    return [column for column in units if column in worded] or units or worded


def _find_energy(table: RawTable, times: dict[str, TimeColumn], taken: set[int]) -> dict[str, int]:
    if found := _energies(table) or table.find(*NAMES["kwh"]):
        return {"kwh": _one(table, "kwh", found)}
    meters = {
        side(table.header[i]): i
        for i in table.numeric
        if says(table.header[i], "meter", "energy_unit")
    }
    if "start" in meters and "end" in meters:
        return {"kwh": meters["end"], "meter start": meters["start"]}
    taken |= {column for time in times.values() for column in time.parts.values()}
    stays = _hours(table, times["arrival"], times.get("departure", times["arrival"]))
    for column in table.numeric:
        name, values = table.header[column], sample_numbers(table, column)
        lasts = any(np.allclose(values, stays * n, 0.02, n / 50) for n in (1, 60, 3600))
        counts = len(values) > 2 and (np.abs(np.diff(values)) == 1).all()
        other = side(name) or says(name, "not_delivered", "duration")
        if not (column in taken or lasts or counts or other):
            found.append(column)
    _note(table, "kwh", column := _one(table, "kwh", found))
    return {"kwh": column}
