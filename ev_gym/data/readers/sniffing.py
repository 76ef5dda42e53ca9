"""Turns delimited text, workbooks, JSON and pandas objects into tables."""

import csv
import io
import os
import re
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, TypeAlias

import pandas as pd

from ev_gym.data.readers.content import ZIP, documents
from ev_gym.data.readers.date_formats import is_time
from ev_gym.data.readers.encodings import encoding_of
from ev_gym.data.readers.headers import HEAD_ROWS, SEPARATORS, Rows, best_layout, likeliest
from ev_gym.data.readers.json_tables import Record, json_table, sessions_table
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.table import RawTable, Row, check_rows, listing, quote, warn
from ev_gym.data.readers.words import key
from ev_gym.errors import DataError, OptionError

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series[Any]"

_HEAD_BYTES = 2**18
_JSON = re.compile(r'(?:(?://|#|```).*\n)*(?:\{\s*["}]|\[\s*[{\]])')


def tables(source: Source, options: Options) -> Iterator[RawTable]:
    """A source's table, or one for each file of a folder or archive."""
    if isinstance(source, pd.Series | pd.DataFrame):
        yield _frame_table(source, options.kind)
    elif isinstance(source, str | os.PathLike):
        sessions = []
        for name, content in documents(source):
            if isinstance(found := _file_table(name, content, options), RawTable):
                yield found
            else:
                sessions.append(found)
        if sessions:
            yield sessions_table(os.fspath(source), sessions)
    else:
        given = type(source).__name__
        raise OptionError(f"{options.kind} is of type {given}: pass a path or pandas object.")


def _frame_table(source: "pd.DataFrame | pd.Series[Any]", name: str) -> RawTable:
    frame = source.to_frame(source.name or "") if isinstance(source, pd.Series) else source
    if not pd.api.types.is_integer_dtype(frame.index) or frame.shape[1] == 1:
        labels = [label or "" for label in frame.index.names]
        frame = frame.reset_index(names=labels, allow_duplicates=True)
    return RawTable(name, [str(label) for label in frame.columns], frame, "row")


def _file_table(name: str, content: bytes, options: Options) -> RawTable | Record:
    if content.startswith(ZIP):
        return _workbook_table(name, content, options.area or "")
    encoding = encoding_of(content, options)
    start = content[:_HEAD_BYTES].decode(encoding, "replace").lstrip("\ufeff \t\r\n")
    if not start:
        raise DataError(f"{name} is empty: pass a file with a header and rows.")
    if start[:1000].count("\0") > 3 or start.startswith(("<", "%PDF")):
        raise DataError(f"{name} is not a table that can be read: save it as CSV, JSON or .xlsx.")
    if _JSON.match(start):
        return json_table(name, content.decode(encoding, "replace"))
    check_rows(name, max(content.count(b"\n"), content.count(b"\r")) - HEAD_ROWS)
    marks = [mark for mark in SEPARATORS if mark in start] or [","]
    layouts = [(mark, partial(_lines, name, content, encoding, mark)) for mark in marks]
    return likeliest(name, [best_layout(name, "line", layouts)])


def _lines(name: str, content: bytes, encoding: str, separator: str) -> Iterator[Row]:
    text = io.TextIOWrapper(io.BytesIO(content), encoding, "replace")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    end = 0
    try:
        for cells in reader:
            start, end = end + 1, reader.line_num
            if end > start:
                _check_quotes(name, start, cells, separator)
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield start, cells
    except csv.Error as error:
        raise DataError(f"{name}, line {end + 1}: {error}. Look for an unclosed quote.") from None


def _check_quotes(name: str, line: int, cells: list[str], separator: str) -> None:
    """A note may run over lines, but a stray quote must not swallow the rows after it."""
    for cell in cells:
        for inner in cell.split("\n")[1:]:
            parts = inner.split(separator)
            if len(parts) > 1 and any(is_time(part.strip('" ')) for part in parts):
                raise DataError(f"{name}, line {line}: a quote is not closed. Close or remove it.")


def _sheets(name: str, content: bytes) -> dict[str, Rows]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some writers state a wrong extent
        try:
            for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                if any(cell is not None and str(cell).strip() for cell in cells):
                    yield number, ["" if cell is None else cell for cell in cells]
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            raise damaged from error

    damaged = DataError(f"{name} is not a workbook that can be read: save it as .xlsx or CSV.")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:
        raise damaged from error
    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def _workbook_table(name: str, content: bytes, area: str) -> RawTable:
    """The area's sheet, or the likeliest and those with mostly its header: one a month, say."""
    sheets = _sheets(name, content)
    titles = [
        title for title in sheets if area and key(title) in map(key, [area, *area.split(",")])
    ]
    found = {title: best_layout(name, "row", [("", sheets[title])]) for title in titles or sheets}
    best = likeliest(name, list(found.values()))
    names = set(best.keys) - {""}
    alike, others = [], []
    for title, layout in found.items():
        if layout is None or not (any(layout.rank[:2]) or layout is best):  # it has no times
            continue
        layout.sheet = title if titles or len(sheets) > 1 else ""
        if 3 * len(names & set(layout.keys)) >= 2 * len(names):
            alike.append(layout)
        else:
            others.append(quote(title))
    if others:
        unread = listing(others, len(others))
        warn(f"{name}: sheet {quote(best.sheet)} is read, but not {unread}, whose columns differ.")
    first = next(table for table in alike if table.keys == best.keys)
    first.more = [table for table in alike if table is not first]
    return first
