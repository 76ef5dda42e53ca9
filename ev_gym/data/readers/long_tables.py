"""Picks one series from a table that lists several areas, nodes or price components."""

from typing import Any

import pandas as pd

from ev_gym.data.readers.markets import area_key
from ev_gym.data.readers.options import AmbiguityError
from ev_gym.data.readers.table import RawTable, is_blank, key, leave_out, listing, quote, warn
from ev_gym.data.readers.words import IDENTIFIER, says
from ev_gym.errors import DataError

_AREAS = (
    "country|area|areaname|geoname|biddingzone|mapcode|(?:price|delivery)area|region(?:id)?",
    "iso3code",
)
_NO_LABEL = r"flag|\bdst\b|repeat|time ?zone|\btz\b|offset"
_TOTALS = ("lmp", "lmpprc", "lbmp", "total", "totallmp", "totalprice")
_LISTED = 40


def label_columns(table: RawTable, taken: set[int]) -> dict[str, int]:
    """The columns that may tell series apart: those of areas first, and those of numbers last."""
    areas = [column for pattern in _AREAS for column in table.find(pattern)]
    texts, numbers = list[int](), list[int]()
    for column, name in enumerate(table.header):
        if column not in areas and table.sample(column) and not says(name, _NO_LABEL):
            if column not in table.numeric:
                texts.append(column)
            elif says(name, rf"{IDENTIFIER}|(?:node|zone|bus|sequence)$"):
                numbers.append(column)
    found = [column for column in areas + texts + numbers if column not in taken]
    return {f"label {column}": column for column in found}


def distinct(cells: "pd.Series[str]") -> list[str]:
    """The different labels in a column, in the order in which they come."""
    return list({key(cell): cell for cell in cells.unique() if not is_blank(cell)}.values())


def one_series(
    rows: pd.DataFrame, labels: dict[str, int], table: RawTable
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of one series, with its `labels` as text, and the names of its area."""
    if labels and rows["time"].dtype == object:  # a footer's words are no labels
        rows = leave_out(rows, rows["time"].isin([""]), "the time cannot be read", "time")
    rows = rows.assign(**{role: _as_text(rows[role]) for role in labels})
    named = [column for pattern in _AREAS for column in table.find(pattern)]
    areas = [role for role, column in labels.items() if column in named]
    in_header = [name for name in table.header if key(name).startswith("bzn")]
    if table.options.area is not None and area_key(table.options.area) not in map(
        area_key, in_header
    ):
        rows = _chosen(rows, list(labels), areas, table)
    for role, column in labels.items():
        rows = _usual(rows, role, table.header[column], table)
    several = [role for role in areas if len(distinct(rows[role])) > 1]
    if open_ := next(iter(several), None) or _telling_apart(rows, list(labels)):
        choices = distinct(rows[open_])
        prefix = f"{table.options.area}," if table.options.area else ""
        remedy = table.options.remedy("area", *[prefix + choice for choice in choices[:2]])
        cause = f"{table.name} holds a series for each {quote(table.header[labels[open_]])}"
        raise AmbiguityError(
            f"{cause}: {_listed(choices)}. To choose one, ", remedy, ", or another"
        )
    return rows, [area for role in areas for area in distinct(rows[role])] + in_header


def _as_text(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    return cells.astype(object).map(lambda cell: str(cell).strip()).astype("category")


def _listed(choices: list[str]) -> str:
    return listing(map(quote, choices), len(choices), _LISTED)


def _chosen(
    rows: pd.DataFrame, roles: list[str], areas: list[str], table: RawTable
) -> pd.DataFrame:
    """The rows that have each of the labels that the user gave."""

    def having(rows: pd.DataFrame, label: str) -> pd.DataFrame:
        for same in (str.strip, area_key):
            for role in roles:
                if cells := [cell for cell in rows[role].unique() if same(cell) == same(label)]:
                    return rows[rows[role].isin(cells)]
        return rows.iloc[:0]

    pieces = str(table.options.area).split(",")
    while pieces:
        label = pieces[0]
        for count in range(len(pieces), 0, -1):  # a label may have a comma of its own
            if len(fewer := having(rows, ",".join(pieces[:count]))):
                rows, pieces = fewer, pieces[count:]
                break
        else:
            role = next(iter(areas), None) or _telling_apart(rows, roles)
            remedy = (
                f"choose from {_listed(distinct(rows[role]))}" if role else "leave the area out"
            )
            raise DataError(f"{table.name} has no area {quote(label)}: {remedy}.")
    return rows


def _usual(rows: pd.DataFrame, role: str, name: str, table: RawTable) -> pd.DataFrame:
    """Keep the rows that one would expect: the main auction, the latest version, the total."""
    labels = {key(label): label for label in rows[role].unique()}

    def among(*keys: str) -> "pd.Series[bool]":
        return rows[role].isin([label for label in rows[role].unique() if key(label) in keys])

    if len(labels) < 2:
        return rows
    if "sequence1" in labels:
        why = "only sequence 1 is the coupled day-ahead auction"
        return leave_out(rows, among("sequence2", "sequence3"), why)
    if key(name) == "rowiscurrent":
        return leave_out(rows, among("false"), "a later version replaces it")
    if total := next((total for total in _TOTALS if total in labels), None):
        others = [label for word, label in labels.items() if word != total]
        warn(
            f"{table.name}: the total, {quote(labels[total])}, is read, and not {_listed(others)}. "
            "To read one of those, add it to the area, after a comma."
        )
        return rows[among(total)]
    return rows


def _telling_apart(rows: pd.DataFrame, roles: list[str]) -> str | None:
    """The label that best explains why times repeat."""
    stamp = [role for role in ("time", "hour", "period") if role in rows]
    times = rows.groupby(stamp, sort=False, dropna=False).ngroup() if roles else pd.Series([0])
    repeats = times.duplicated().sum()
    if repeats <= 12 and 3 * repeats < len(rows):  # a few copies, or the hour that clocks repeat
        return None
    left = {
        role: pd.DataFrame({"time": times, "label": rows[role]}).duplicated().sum()
        for role in roles
        if rows[role].nunique() <= max(_LISTED, len(rows) / 2) or times.nunique() == 1
    }
    best = min(left, key=lambda role: left[role], default=None)
    return best if best and left[best] < 0.9 * repeats else None
