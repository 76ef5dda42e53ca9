"""Finds the header among a file's first rows, below any titles and tables of metadata."""

import csv
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, takewhile, zip_longest
from typing import TypeAlias

from ev_gym.data.readers.date_formats import is_time
from ev_gym.data.readers.table import RawTable, Row
from ev_gym.data.readers.words import SPELT, is_name, key
from ev_gym.errors import DataError

Rows: TypeAlias = Callable[[], Iterable[Row]]

SEPARATORS = ",;\t|"
HEAD_ROWS = 100
_MARKERS = (["marginalpdbc"], ["dataperiods"])
"""OMIE's and EPW's rows follow these first cells, and have no names."""
_ENOUGH_ROWS = 4


def _unwrapped(rows: Rows, separator: str) -> Iterator[Row]:
    """Rows that a spreadsheet put whole into its first column."""
    for number, cells in rows():
        line = separator.join(map(str, cells)).replace("\n", " ").replace("\r", " ")
        yield number, next(csv.reader([line[:100_000]], delimiter=separator))


def best_layout(name: str, noun: str, layouts: Iterable[tuple[str, Rows]]) -> RawTable | None:
    """Try each way to split the rows, and keep the one with the likeliest header."""
    found: list[RawTable] = []
    failure = None
    for separator, rows in layouts:
        try:
            head = list(islice(rows(), HEAD_ROWS))
            found += _candidates(name, noun, rows, head)
            whole = [str(cells[0]) for _, cells in head if not any(cells[1:])]
            for inner in SEPARATORS if 2 * len(whole) > len(head) else "":
                if inner in "".join(whole) and (inner == separator or not separator):
                    again = partial(_unwrapped, rows, inner)
                    found += _candidates(name, noun, again, islice(again(), HEAD_ROWS))
        except DataError as error:
            failure = failure or error
    if failure and not found:
        raise failure
    return max(found, key=lambda layout: layout.rank, default=None)


def likeliest(name: str, layouts: list[RawTable | None]) -> RawTable:
    """The first of the best layouts of a file."""
    if not any(layouts):
        raise DataError(
            f"{name} has no header: name its columns in a first row, such as "
            "'arrival,departure,kwh', 'time,eur_per_mwh' or 'time,poa_w_m2'."
        )
    return max(filter(None, layouts), key=lambda layout: layout.rank)


def _candidates(name: str, noun: str, rows: Rows, first_rows: Iterable[Row]) -> list[RawTable]:
    """The likeliest header among the first rows, if there is one, and how likely it is."""
    head = [[str(cell).strip("\ufeff \t\xa0") for cell in cells] for _, cells in first_rows]
    ranks: dict[int, tuple[int, ...]] = {}
    units, data_rows = set(), 0
    for index, cells in enumerate(head):
        if index in units:
            continue
        keys = [key(cell) for cell in cells]
        if keys[:1] in _MARKERS:
            ranks[index] = (1, 1, len(next(iter(head[index + 1 :]), [])))
            break
        data_rows += (is_data := _is_data(cells))
        if data_rows > 12 and any(rank[1] for rank in ranks.values()):
            break
        if len(cells) < 2 or any(map(is_time, cells)) or (is_data and index):
            continue
        if index + 1 < len(head) and _is_units(head[index + 1], cells):
            units.add(index + 1)
        below = head[index + 1 + (index + 1 in units) :]
        below = [row for row in below if row != cells and any(row[1:])]  # no section titles
        run = list(islice(takewhile(_is_data, below), _ENOUGH_ROWS))
        words = sum(is_name(word, "header") for word in keys)
        if (run or words > 1) and cells not in [head[earlier] for earlier in ranks]:
            hours = any(is_name(word, "hour") for word in keys)
            timed = bool(run) and (hours or any(map(is_time, run[0])))
            # A row of metadata names few of the cells below it, or has little below it.
            full = bool(run) and 2 * sum(map(bool, cells)) >= sum(map(bool, run[0])) > 1
            ranks[index] = (0, timed, len(run) * full, words, len(cells))
    last = len(head) - 1 - (len(head) - 1 in units)
    if len(head) < HEAD_ROWS and _ends_with_header(head[: last + 1]):
        ranks = {last: (0, 0, 0, 0, len(head[last]))}
    if not ranks:
        return []
    index = max(ranks, key=lambda index: ranks[index])
    names = header = head[index]
    first = index + 1
    if first in units:
        pairs = zip_longest(header, head[first], fillvalue="")
        names = [f"{label} ({unit})" if unit else label for label, unit in pairs]
        first += 1

    def body() -> Iterator[Row]:  # files that were joined repeat their header
        return (row for row in islice(rows(), first, None) if row[1] != header)

    ragged = [key(header[0])] in _MARKERS
    return [RawTable(name, names, body, noun, head[:index], ragged, rank=ranks[index])]


def _ends_with_header(head: list[list[str]]) -> bool:
    """Whether a file's last row is one of names, and wider than all that could be data."""
    if not head or any(map(SPELT["plain_number"].fullmatch, head[-1])):
        return False
    widths = [sum(map(bool, cells)) + _is_data(cells) for cells in head]
    return not _is_data(head[-1]) and widths[-1] == max(widths) > 1


def _is_units(cells: list[str], above: list[str]) -> bool:
    """Whether a row gives only the units of the names above it."""
    named = sum(map(bool, above)) > 1 and len(above) == len(cells) and not _is_data(above)
    if not named or not any(cells):
        return False
    measures = not cells[0] and above[0] and all(map(SPELT["measure"].search, filter(None, cells)))
    others = sum(not is_name(cell, "bare_unit") for cell in cells)
    few = 4 * others <= sum(map(bool, above)) and not key(cells[0]) and not _is_data(cells)
    return bool(measures) or not others or few


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(SPELT["plain_number"].fullmatch(cell)) for cell in filled)
    return len(cells) > 1 and (2 * numbers > len(filled) or any(map(is_time, filled)))
