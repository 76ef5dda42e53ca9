"""The one form in which every source reaches a reader, and how its faults are reported."""

import re
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ev_gym.data.readers.options import AmbiguityError, Options
from ev_gym.data.readers.words import SPELT, VOCABULARY, is_name, key
from ev_gym.errors import DataError, DataWarning

MAX_ROWS = 5_000_000

Row: TypeAlias = tuple[int, Sequence[Any]]
"""A line's number and its cells."""

_BLANKS = frozenset(VOCABULARY["cells"]["blank"])
_LISTED = 5
SAMPLE_ROWS = 100
"""How many rows show what a column holds."""


def is_blank(cell: object) -> bool:
    """Whether a cell says that it has no value."""
    return str(cell).strip().casefold() in _BLANKS


def mostly(cells: Sequence[str], test: Callable[[str], object]) -> bool:
    """Whether at least half of the cells pass a test, and one of the first twenty."""
    return any(map(test, cells[:20])) and 2 * sum(map(bool, map(test, cells))) >= len(cells)


def quote(cell: object) -> str:
    """A user's text, short and on one line, for a message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[str], count: int, most: int = _LISTED) -> str:
    """The first few of `count` items."""
    return ", ".join(islice(items, most)) + (f" and {count - most:,} more" if count > most else "")


def warn(message: str) -> None:
    """Tell the user what was assumed or left out."""
    warnings.warn(message, DataWarning, stacklevel=2)


def places(rows: pd.DataFrame, shown: str | None = None) -> str:
    """Where the first few rows came from, each with its cell in the column `shown`."""
    items, previous = [], None
    for _, row in rows.head(_LISTED).iterrows():
        origin = "" if row["origin"] == previous else f"{row['origin']} "
        items.append(f"{origin}{row['place']}" + (f" ({quote(row[shown])})" if shown else ""))
        previous = row["origin"]
    return listing(items, len(rows))


def report(rows: pd.DataFrame, what: str, shown: str | None = None) -> None:
    """Warn of the rows, if there are any."""
    if len(rows):
        warn(f"{places(rows, shown)}: {what}")


def written(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """The rows whose cell in a column is not blank."""
    return rows[~rows[column].map(is_blank).astype(bool)]


def distinct(cells: "pd.Series[Any]") -> list[str]:
    """The different texts in a column, in the order in which they come."""
    texts = cells.astype(object).map(str).unique()
    return list({key(text): text.strip() for text in texts if not is_blank(text)}.values())


def leave_out(rows: pd.DataFrame, which: Any, why: str, shown: str | None = None) -> pd.DataFrame:
    """Drop rows with a warning. If that leaves none, the source is unusable."""
    if not np.any(which):
        return rows
    if np.all(which):
        raise DataError(f"{places(rows, shown)}: {why}. That leaves no row: mend the source.")
    report(rows[which], f"left out, as {why}.", shown)
    kept: pd.DataFrame = rows[~np.asarray(which)]
    return kept


@dataclass
class RawTable:
    """A header and the rows under it, which stay unread until a reader picks its columns."""

    name: str
    header: list[str]
    body: Callable[[], Iterable[Row]] | pd.DataFrame
    noun: str = "line"
    above: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    ragged: bool = False
    """Whether rows may be wider than the header."""
    sheet: str = ""
    """The title of its sheet, in a workbook that has several."""
    more: list["RawTable"] = field(default_factory=list)
    """Further sheets that continue it."""
    options: Options = field(init=False)
    """What the user says of the source."""
    rank: tuple[int, ...] = ()
    """How likely its header is: by a format's marker, times, rows of data, names and width."""
    taken: int = 0
    """How many rows were read."""
    _samples: dict[int, list[str]] = field(default_factory=dict)

    @cached_property
    def keys(self) -> list[str]:
        """The `key` of each column's name."""
        return [key(name) for name in self.header]

    @property
    def in_memory(self) -> bool:
        """Whether the source is a pandas object."""
        return isinstance(self.body, pd.DataFrame)

    @property
    def attrs(self) -> Mapping[Hashable, Any]:
        """What a pandas object says of itself."""
        return self.body.attrs if isinstance(self.body, pd.DataFrame) else {}

    @cached_property
    def head(self) -> list[Sequence[Any]]:
        """The first rows."""
        if isinstance(self.body, pd.DataFrame):
            return list(self.body.head(SAMPLE_ROWS).itertuples(index=False, name=None))
        return [cells for _, cells in islice(self.body(), SAMPLE_ROWS)]

    def cells(self, column: int) -> list[Any]:
        """A column's cell in each of the first rows."""
        return [row[column] if column < len(row) else "" for row in self.head]

    def sample(self, column: int) -> list[str]:
        """The first values of a column, as text."""
        if column not in self._samples:
            cells = (cell for cell in self.cells(column) if not is_blank(cell))
            self._samples[column] = [str(cell).strip() for cell in cells]
        return self._samples[column]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns whose first values are mostly numbers."""
        return [
            i for i in range(len(self.header)) if mostly(self.sample(i), SPELT["number"].fullmatch)
        ]

    @cached_property
    def facts(self) -> dict[str, str]:
        """What stands above the header as a name and a value, or as a row of each, by `key`."""
        facts = {}
        for row, below in zip(self.above, [*self.above[1:], []], strict=False):
            filled = [cell for cell in row if cell]
            pair = filled[0].split(":", 1) if len(filled) == 1 else filled
            if len(pair) == 2:
                facts[key(pair[0])] = pair[1].strip()
            elif len(pair) > 2:
                facts |= dict(zip(map(key, row), below, strict=False))
        return facts

    def stated(self, role: str) -> list[str]:
        """The `facts` whose names are those of a role."""
        return [text for name, text in self.facts.items() if is_name(name, role)]

    @cached_property
    def _bare_keys(self) -> list[str]:
        return [key(re.sub(r"[(\[].*", "", name)) for name in self.header]

    def find(self, *patterns: str, among: Sequence[int] | None = None) -> list[int]:
        """The columns, of all or `among` some, whose keys match the first pattern that any matches.

        A name counts with or without what it has in brackets.
        """
        columns = range(len(self.header)) if among is None else sorted(among)
        for pattern in filter(None, patterns):
            fits = re.compile(pattern).fullmatch
            if found := [i for i in columns if fits(self.keys[i]) or fits(self._bare_keys[i])]:
                return found
        return []

    def fault(self, cause: str) -> DataError:
        """An error that only a change of the source mends."""
        return DataError(f"{self.name}: {cause}.")

    def doubt(self, cause: str, keyword: str, *values: str, role: str = "") -> AmbiguityError:
        """An error that one of a keyword's `values` settles."""
        remedy = self.options.remedy(keyword, *values, role=role)
        return AmbiguityError(f"{self.name}: {cause}: ", remedy)

    def assume(self, what: str, keyword: str, *values: str, role: str = "") -> None:
        """Warn of an assumption that one of a keyword's `values` overrules."""
        warn(f"{self.name}: {what}. If not, {self.options.remedy(keyword, *values, role=role)}.")

    def label(self, column: int) -> str:
        """A column's name. Those that several columns share are numbered, as in `Usage#2`."""
        name = self.header[column]
        shared = name and self.header.count(name) > 1
        return f"{name}#{self.header[: column + 1].count(name)}" if shared else name

    def named(self, name: str) -> int:
        """The column that the user named. Of several, it is the first with the most values."""
        columns = range(len(self.header))
        found = [i for i in columns if name in (self.header[i], self.label(i))]
        found = found or [i for i in columns if self.keys[i] == key(name)]
        if not found:
            choices = self.names(most=40)
            raise DataError(f"{self.name} has no column {quote(name)}: choose from {choices}.")
        column = max(found, key=lambda i: len(self.sample(i)))
        if len(found) > 1:
            read = f"{self.names([column])} is read. To choose, give one of those names"
            warn(f"{self.name}: {quote(name)} may be any of {self.names(found)}, and {read}.")
        return column

    def names(self, columns: Sequence[int] | None = None, most: int = 12) -> str:
        """Columns' names, for a message. If they are garbled, that is raised as the real cause."""
        if garbled := self.garbled():
            raise garbled
        names = [self.label(i) for i in (range(len(self.header)) if columns is None else columns)]
        return listing(map(quote, names), len(names), most)

    def garbled(self) -> AmbiguityError | None:
        """The fault of a header that is in another encoding than it was read in."""
        if self.in_memory or not (name := next(filter(SPELT["garbled"].search, self.header), "")):
            return None
        cause = f"the header is garbled ({quote(name)}). Export it as UTF-8, or name its encoding"
        return self.doubt(cause, "encoding", "cp932", "cp1250")

    def take(self, columns: Mapping[str, int]) -> pd.DataFrame:
        """The cells of some columns under new names, beside each row's `origin` and `place`."""
        sheets = [self._take(columns)]
        for sheet in self.more:
            same = {
                role: column if sheet.keys == self.keys else sheet.keys.index(self.keys[column])
                for role, column in columns.items()
                if self.keys[column] in sheet.keys
            }
            rows = sheet._take(same or {"": 0})
            sheets.append(rows.reindex(columns=sheets[0].columns, fill_value=""))
            check_rows(self.name, sum(map(len, sheets)))
        self.taken = sum(map(len, sheets))
        return pd.concat(sheets, ignore_index=True) if self.more else sheets[0]

    def _take(self, columns: Mapping[str, int]) -> pd.DataFrame:
        if isinstance(self.body, pd.DataFrame):
            check_rows(self.name, len(self.body))
            rows = self.body.iloc[:, list(columns.values())].set_axis(list(columns), axis=1)
            rows = rows.reset_index(drop=True)
            origin = pd.Series(self._origin, rows.index, dtype=object)
            return rows.assign(origin=origin, place=np.arange(len(rows)))
        width, reach = len(self.header), max(columns.values()) + 1
        lists: dict[str, list[Any]] = {name: [] for name in columns}
        picks = [(lists[name].append, column) for name, column in columns.items()]
        # Labels repeat from row to row, and are kept once.
        labels = {i for i in columns.values() if 2 * len(set(self.sample(i))) < len(self.head)}
        picks = [(_once(append) if i in labels else append, i) for append, i in picks]
        numbers, wide = [], []
        for number, cells in islice(self.body(), MAX_ROWS + 1):
            if len(cells) < reach:
                cells = [*cells, *[""] * reach]
            elif len(cells) > width and not self.ragged and not all(map(is_blank, cells[width:])):
                wide.append(number)
            numbers.append(number)
            for append, column in picks:
                append(cells[column])
        check_rows(self.name, len(numbers))
        lists["origin"] = [self._origin] * len(numbers)
        rows = pd.DataFrame(lists, dtype=object)
        rows["place"] = np.array(numbers, np.int64)
        if self.sheet:
            rows["sheet"] = self.sheet
        why = "there are more cells than names (quote a cell that holds the separator)"
        return leave_out(rows, np.isin(numbers, wide), why) if wide else rows

    @property
    def _origin(self) -> str:
        sheet = f"sheet {quote(self.sheet)}, " if self.sheet else ""
        return f"{self.name}, {sheet}{self.noun}"


def _once(append: Callable[[Any], None]) -> Callable[[Any], None]:
    return lambda cell: append(sys.intern(cell) if type(cell) is str else cell)


def check_rows(name: str, count: int) -> None:
    """Refuse a source past the limit on rows."""
    if count > MAX_ROWS:
        raise DataError(f"{name} goes past the limit of {MAX_ROWS:,} rows: pass a shorter period.")
