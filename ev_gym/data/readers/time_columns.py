"""Finds a table's times by their values, whether in one column or spread over several."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ev_gym.data.readers.date_formats import is_time, split_times
from ev_gym.data.readers.table import RawTable, is_blank, mostly
from ev_gym.data.readers.times import TYPICAL_YEAR, Times, rough_times
from ev_gym.data.readers.words import SPELT, VOCABULARY, Side, key, says, side, words

_PARTS = VOCABULARY["time_parts"]
_DATE, _TIME_OF_DAY = list(_PARTS)[:3], list(_PARTS)[3:]


@dataclass(frozen=True)
class TimeColumn:
    """The columns that together give one time in each row."""

    parts: Mapping[str, int]
    """`date`, or `year`, `month` and `day`; and perhaps `clock`, `hour`, `minute` or `period`."""
    main: int
    """The column whose name tells most about it."""
    name: str
    has_clock: bool = True

    @property
    def typical(self) -> bool:
        """Whether it has months and days but no year."""
        return "month" in self.parts and "year" not in self.parts

    def sample(self, table: RawTable) -> Times:
        """Roughly, the time in each of the first rows."""
        return rough_times(_joined({part: table.cells(i) for part, i in self.parts.items()}))

    def label(self, table: RawTable) -> str:
        """The names of its columns."""
        return " + ".join(map(table.label, self.parts.values()))

    @property
    def keeps_records(self) -> bool:
        """Whether it tells when the row was written, and not when anything happened."""
        return says(self.name, "record_keeping")


def time_columns(table: RawTable) -> list[TimeColumn]:
    """Every time that a table's first rows hold, from left to right."""
    columns = range(len(table.header))
    found = [_single(table, i) for i in columns if _holds_dates(table, i) or _counts_time(table, i)]
    numbered = _numbered(table)
    for which in numbered.keys() - {side(time.name) for time in found}:
        own = numbered[which]
        if {"month", "day"} <= own.keys() and (which or "year" in own or not found):
            parts = {part: own[part] for part in _DATE if part in own}
            found.append(TimeColumn(parts, own["day"], table.header[own["day"]], has_clock=False))
    found.sort(key=lambda time: time.main)
    days = [time for time in found if not time.has_clock]
    clocks = [column for column in columns if _holds_clocks(table, column, days)]
    joined = _paired(table, days, [{"clock": column} for column in clocks])
    days = [day for day in days if not any(day.main in time.parts.values() for time in joined)]
    joined += _paired(table, days, _hours_and_minutes(numbered.values()))
    rest = [time for time in found if not any(time.main in j.parts.values() for j in joined)]
    return sorted(rest + joined, key=lambda time: time.main)


def time_named(table: RawTable, name: str) -> TimeColumn:
    """The time that the user named by one of its columns, or as `DATE+CLOCK`."""
    if "+" in name and key(name) not in table.keys:
        date, clock = map(table.named, name.split("+", 1))
        return TimeColumn({"date": date, "clock": clock}, clock, name)
    return time_at(table, table.named(name))


def time_at(table: RawTable, column: int) -> TimeColumn:
    """The time that a column is part of, or else the column as it is."""
    found = [time for time in time_columns(table) if column in time.parts.values()]
    found.sort(key=lambda time: time.main != column)
    return found[0] if found else _alone(table, column)


def _alone(table: RawTable, column: int, *, has_clock: bool = True) -> TimeColumn:
    return TimeColumn({"date": column}, column, table.header[column], has_clock)


def _holds_dates(table: RawTable, column: int) -> bool:
    cells = table.sample(column)[:30]
    if not mostly(cells, lambda cell: is_time(cell) and not SPELT["no_day"].match(cell)):
        return False
    fields = split_times(cells)
    low, high = (pick(fields["day"], fields["month"]) for pick in (np.minimum, np.maximum))
    real = (low >= 1) & (low <= 12) & (high <= 31)
    if cells[0].isdigit():
        return bool(real.all()) and not says(table.header[column], "identifier")
    return bool(real.mean() >= 0.5)


def _counts_time(table: RawTable, column: int) -> bool:
    """Whether numbers are Unix time or a spreadsheet's days, which only a name can confirm."""
    name = table.header[column]
    named = side(name) or says(name, "counted_time")
    if column not in table.numeric or not named or says(name, "no_time"):
        return False
    return bool(np.isnat(rough_times(table.sample(column))).mean() < 0.2)


def _single(table: RawTable, column: int) -> TimeColumn:
    fields = split_times(table.sample(column))
    bare = fields["year"].any() and not (fields["hour"] | fields["minute"]).any()
    return _alone(table, column, has_clock=not (bare or all(map(_is_day, table.sample(column)))))


def _is_day(cell: str) -> bool:
    """Whether a cell is a spreadsheet's count of whole days."""
    return _whole(cell).isdecimal() and len(_whole(cell)) == 5


def _holds_clocks(table: RawTable, column: int, days: list[TimeColumn]) -> bool:
    name, cells = table.header[column], table.sample(column)
    if not days or column in [day.main for day in days]:
        return False
    twin = any(words(day.name).split()[:1] == words(name).split()[:1] for day in days)
    if says(name, "duration") and not (twin and side(name)):
        return False
    if says(name, "clock") and cells and all(map(SPELT["numeric_clock"].fullmatch, cells)):
        return True
    return mostly(cells, lambda cell: SPELT["clock"].fullmatch(SPELT["no_day"].sub("", cell)))


def _numbered(table: RawTable) -> dict[Side | None, dict[str, int]]:
    """For each side, the first column of whole numbers that is named as each part of a time."""
    found: dict[Side | None, dict[str, int]] = {None: {}, "start": {}, "end": {}}
    for column in table.numeric:
        name, cells = table.header[column], table.sample(column)
        if says(name, "duration") or not mostly(cells, lambda cell: _whole(cell).isdecimal()):
            continue
        numbers = sorted(int(whole) for cell in cells if (whole := _whole(cell)[:9]).isdecimal())
        most = numbers[-2 if len(numbers) > 3 else -1]  # the last row may be a total
        named = (p for p, (word, _) in _PARTS.items() if re.search(rf"\b(?:{word})\b", words(name)))
        if parts := [part for part in named if most <= _PARTS[part][1]]:
            found[side(name)].setdefault(parts[-1], column)  # the hour of the day is an hour
    return found


def _hours_and_minutes(numbered: Iterable[dict[str, int]]) -> list[dict[str, int]]:
    clocks = [{part: own[part] for part in _TIME_OF_DAY if part in own} for own in numbered]
    usable = [parts for parts in clocks if parts.keys() - {"minute"}]
    return sorted(usable, key=lambda parts: min(parts.values()))


def _paired(
    table: RawTable, days: list[TimeColumn], clocks: list[dict[str, int]]
) -> list[TimeColumn]:
    """Give each time of day the date of its own side, or else by order. One date may serve two."""
    taken: list[TimeColumn] = []
    joined: list[TimeColumn] = []
    for number, parts in enumerate(clocks if days else []):
        column = next(iter(parts.values()))
        name = table.header[column]
        which: Side | None = side(name)
        before = [day for day in days if day.main < column][-1:]
        fitting = [day for day in days if which and side(day.name) == which and day not in taken]
        day = (fitting or (days[number:] if len(days) == len(clocks) else before) or days)[0]
        if day not in taken or (len(days) == 1 and (which or len(joined) == 1)):
            main = column if which or day in taken else day.main
            joined.append(TimeColumn({**day.parts, **parts}, main, f"{day.name} {name}"))
            taken.append(day)
    return joined


def _whole(cell: object) -> str:
    return str(cell).strip().removesuffix(".0")


def _each(change: Callable[[str], str], cells: Any) -> list[str]:
    """Change each distinct cell once."""
    texts = [str(cell) for cell in cells]
    changed = {text: "" if is_blank(text) else change(text.strip()) for text in set(texts)}
    return [changed[text] for text in texts]


def _date(text: str) -> str:
    return str(rough_times([text])[0])[:10] if _is_day(text) else SPELT["midnight"].sub("", text)


def _clock(text: str) -> str:
    clock = SPELT["until"].sub("", SPELT["no_day"].sub("", text).replace("\xa0", " "))
    return f"{clock}:00" if clock.isdecimal() and len(clock) < 3 else clock


def _joined(cells: Mapping[str, Any]) -> Any:
    """One text for each row, from the cells of each part."""
    if cells.keys() == {"date"}:
        return cells["date"]
    if "date" in cells:
        dates = _each(_date, cells["date"])
    else:
        months, days = (_each(_whole, cells[part]) for part in ("month", "day"))
        years = _each(_whole, cells.get("year", [TYPICAL_YEAR] * len(days)))
        dates = ["-".join(date) for date in zip(years, months, days, strict=True)]
    if "clock" in cells:
        clocks = _each(_clock, cells["clock"])
    elif "hour" in cells:
        minutes = _each(lambda m: _whole(m).zfill(2), cells.get("minute", [0] * len(dates)))
        clocks = [f"{h}:{m}" for h, m in zip(_each(_whole, cells["hour"]), minutes, strict=True)]
    else:
        return dates
    return [
        date and f"{date} {clock or '(no time)'}" for date, clock in zip(dates, clocks, strict=True)
    ]


def take_with_times(
    table: RawTable,
    columns: Mapping[str, int],
    times: dict[str, TimeColumn],
    *,
    counted: bool = False,
) -> pd.DataFrame:
    """`table.take`, with each of `times` joined into one cell.

    Dates that were all at midnight in the first rows may have a time of day further down. They
    then stand alone, and `times` is corrected. With `counted`, the numbers of hours and periods
    are not joined, and come as `hour` and `period`.
    """
    parts = {f"{role} {part}": i for role, time in times.items() for part, i in time.parts.items()}
    rows = table.take({**columns, **parts})
    for role, time in times.items():
        if time.typical and table.options.kind != "irradiance":
            raise table.fault("it has months and days, but no year: add a column 'year'")
        cells: dict[str, Any] = {part: rows.pop(f"{role} {part}") for part in time.parts}
        if "date" in cells and len(cells) > 1:
            fields = split_times(cells["date"].astype(object).map(str).unique())
            if (fields["hour"] | fields["minute"]).any():
                cells = {"date": cells["date"]}
                times[role] = _alone(table, time.parts["date"], has_clock=time.has_clock)
        if counted and "minute" not in cells and (numbers := cells.keys() & {"hour", "period"}):
            rows = rows.assign(**{part: cells.pop(part) for part in numbers})
            cells["clock"] = ["00:00"] * len(rows)
        joined = _joined(cells)
        rows[role] = pd.Series(joined, rows.index, object) if isinstance(joined, list) else joined
    return rows
