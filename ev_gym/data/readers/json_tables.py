"""JSON as a table: a list of records, single sessions, or a list of values for each column.

Records are decoded one by one, so that a cut-off file is of use.
"""

import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeAlias

from ev_gym.data.readers.date_formats import is_time
from ev_gym.data.readers.table import SAMPLE_ROWS, RawTable, Row, warn
from ev_gym.data.readers.words import says
from ev_gym.errors import DataError

Record: TypeAlias = dict[str, Any]

_LARGEST = 2**26
_ONE_OF_MANY = ("evses", "connectors")
"""In a session's record, OCPI lists only the EVSE and the connector that were used."""
_KNOWN_LIST = re.compile(r'"(?:_items|hourly|tmy_hourly)"\s*:\s*\[')
_ANY_LIST = re.compile(r"\[(?=\s*\{)")
_BETWEEN = re.compile(r"[\s,]*")
_LINES = re.compile(r"\s*\{[^\n]*\}\s*\n\s*\{")
_FACT = re.compile(r'"(\w+)"\s*:\s*"?((?<=")[^"]*|[-+.\d][-+.\deE]*)')
_AROUND = 10_000
"""How many characters before and after the records are searched for facts, such as a unit."""
_RARE_KEYS = ("userInputs", "stated_departure", "stated_kwh")
"""Keys that the first records may all lack."""


def json_table(name: str, text: str) -> RawTable | Record:
    """The records of a list, of an API's wrapper or of one record a line, or else one session."""
    opening = _KNOWN_LIST.search(text)
    if not opening and (found := _whole_object(text)):
        if _is_session(found):
            return found
        if not _ANY_LIST.search(text) and (columns := _columns_table(name, found)):
            return columns
        del found
    listed = bool(opening) or not _LINES.match(text)
    if listed and not (opening := opening or _ANY_LIST.search(text)):
        raise DataError(f"{name} holds no list of records: it begins {text.strip()[:80]!r}.")
    start = opening.end() if opening else 0

    records = partial(_records, name, text, start, listed=listed)
    names = dict.fromkeys(label for record in islice(records(quiet=True), 1000) for label in record)
    if not names:
        raise DataError(f"{name} holds no whole record: download it again, or a longer period.")
    header = list(names | dict.fromkeys(label for label in _RARE_KEYS if f'"{label}"' in text))

    def body(*, quiet: bool = False) -> Iterator[Row]:
        for number, record in enumerate(records(quiet=quiet), 1):
            yield number, [record.get(label) for label in header]

    around = text[:start][-_AROUND:] + text[text.rfind("]") :][:_AROUND] if listed else ""
    table = RawTable(name, header, body, "record", [list(pair) for pair in _FACT.findall(around)])
    table.head = [cells for _, cells in islice(body(quiet=True), SAMPLE_ROWS)]
    return table


def _records(name: str, text: str, position: int, *, listed: bool, quiet: bool) -> Iterator[Record]:
    decode = json.JSONDecoder().raw_decode
    count = 0
    while True:
        position = _BETWEEN.match(text, position).end()  # type: ignore[union-attr]
        if text.startswith("]", position):
            if page := _KNOWN_LIST.search(text, position):  # several pages in one file
                position = page.end()
                continue
            if text[position + 1 :].lstrip().startswith("["):
                position = text.index("[", position) + 1
                continue
            if not quiet and re.search(r'"next"\s*:\s*\{', text[position:]):
                warn(f"{name} links to a next page: put all pages in a folder, and pass that.")
            return
        if not listed and position == len(text):
            return
        try:
            record, position = decode(text, position)
        except json.JSONDecodeError as error:
            if error.pos < text.rfind("}") and not error.msg.startswith("Unterminated"):
                raise DataError(
                    f"{name}, line {error.lineno}, column {error.colno}: the JSON is broken "
                    f"({error.msg}). Mend it, or download it again."
                ) from None
            if not quiet:
                warn(
                    f"{name} is cut off at line {error.lineno}. Its {count:,} whole records are "
                    "read: download it again for the rest."
                )
            return
        except (RecursionError, ValueError):
            record = None
        count += 1
        if not isinstance(record, dict):
            raise DataError(f"{name}, record {count} is not an object with named fields: mend it.")
        yield _flattened(record) if dict in map(type, record.values()) else record


def _flattened(record: Record) -> Record:
    """A record with the fields of its inner objects, under their own names where those are free."""
    flat, queue = dict[str, Any](), [("", record)]
    for parent, fields in queue:
        for name, value in fields.items():
            if name in _ONE_OF_MANY and isinstance(value, list) and len(value) == 1:
                name, value = name.removesuffix("s"), value[0]
            if isinstance(value, dict) and name != "userInputs":
                queue.append((name, value))
            else:
                vague = parent and (name in flat or name in ("id", "uid", "name", "value", "$date"))
                flat.setdefault(f"{parent}.{name}" if vague else name, value)
    return flat


def _whole_object(text: str) -> Record | None:
    """The object that a text holds, without the envelope of an API's reply."""
    opening = re.search(r"(?m)^[ \t\ufeff]*([{\[])", text)
    if len(text) > _LARGEST or not opening or opening[1] != "{":
        return None
    try:
        found: Record
        found, end = json.JSONDecoder().raw_decode(text, opening.start(1))
    except (RecursionError, ValueError):
        return None
    if text.find("{", end) > 0:  # the first of several lines
        return None
    inner = (found.get(name) for name in ("data", "cdr", "session"))
    return next((value for value in inner if isinstance(value, dict)), found)


def _is_session(record: object) -> bool:
    """Whether an object is one session, and not a summary above a list of them."""
    if not isinstance(record, dict):
        return False
    if any(_is_session(value[0]) for value in record.values() if isinstance(value, list) and value):
        return False
    times = sum(is_time(value) for value in record.values() if isinstance(value, str))
    numbers = [name for name, value in record.items() if isinstance(value, int | float | str)]
    return times > 1 and any(says(name, "energy", "energy_unit") for name in numbers)


def sessions_table(name: str, records: list[Record]) -> RawTable:
    """Single sessions, each from a file of its own, as one table."""
    flat = [_flattened(record) for record in records]
    header = list(dict.fromkeys(label for record in flat for label in record))
    rows = [(i, [record.get(label) for label in header]) for i, record in enumerate(flat, 1)]
    return RawTable(name, header, lambda: rows, "record")


def _columns_table(name: str, found: Record) -> RawTable | None:
    """Lists of equal length as columns, as Open-Meteo and Energy-Charts give them."""
    groups = {"": found} | {label: v for label, v in found.items() if isinstance(v, dict)}
    best: tuple[int, str, Record] = (0, "", {})
    for label, group in groups.items():
        lists = {
            k: v
            for k, v in group.items()
            if isinstance(v, list) and v and not isinstance(v[0], dict | list)
        }
        sizes = {len(values) for values in lists.values()}
        if len(lists) > 1 and len(sizes) == 1 and max(sizes) > best[0]:
            best = (max(sizes), label, lists)
    _, label, lists = best
    if not lists:
        return None
    units = groups.get(f"{label}_units", {})
    header = [f"{column} ({units[column]})" if column in units else column for column in lists]
    facts = [[k, str(v)] for k, v in found.items() if isinstance(v, str | int | float)]
    return RawTable(
        name, header, lambda: enumerate(zip(*lists.values(), strict=True), 1), "entry", facts
    )
