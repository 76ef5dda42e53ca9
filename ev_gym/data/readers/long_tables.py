"""Picks one series from a table that lists several areas, nodes, price components or registers."""

import re
from collections.abc import Callable
from itertools import product
from typing import Any

import pandas as pd

from ev_gym.data.readers.markets import area_key
from ev_gym.data.readers.table import RawTable, distinct, leave_out, listing, quote, report, warn
from ev_gym.data.readers.words import NAMES, key, says
from ev_gym.errors import DataError

_STAMP = ("time", "hour", "period")
_LIKENESSES: list[Callable[[str], str]] = [str.strip, area_key]
_LISTED = 40


def label_columns(table: RawTable, taken: set[int]) -> dict[str, int]:
    """The columns that may tell series apart: those of areas first, and those of numbers last."""
    areas = [column for pattern in NAMES["area"] for column in table.find(pattern)]
    texts, numbers = list[int](), list[int]()
    for column, name in enumerate(table.header):
        if column not in areas and table.sample(column) and not says(name, "no_label"):
            if column not in table.numeric:
                texts.append(column)
            elif says(name, "numbered_label"):
                numbers.append(column)
    found = [column for column in areas + texts + numbers if column not in taken]
    return {f"label {column}": column for column in found}


def one_series(
    rows: pd.DataFrame, labels: dict[str, int], table: RawTable
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of one series, with its `labels` as text, and the names of its area.

    If it is the sum of several registers, `register` gives each row's.
    """
    if labels and rows["time"].dtype == object:  # a footer's words are no labels
        rows = leave_out(rows, rows["time"].isin([""]), "the time cannot be read", "time")
    names = {role: quote(table.header[column]) for role, column in labels.items()}
    areas = [role for role, i in labels.items() if table.find(*NAMES["area"], among=[i])]
    names |= {"sheet": "sheet"} if "sheet" in rows else {}
    rows = rows.assign(**{role: _as_text(rows[role]) for role in names})
    in_header = [name for name in table.header if key(name).startswith("bzn")]
    area, metered = table.options.area, table.options.kind not in ("prices", "irradiance")
    if area is not None and area_key(area) not in map(area_key, in_header):
        rows = _chosen(rows, list(names), areas, table)
    for role, column in labels.items():
        rows = _usual(rows, role, table.header[column], table)
    several = [role for role in areas if len(distinct(rows[role])) > 1]
    if open_ := next(iter(several), None) or _telling_apart(rows, list(names)):
        choices = distinct(rows[open_])
        asked = all(key(choice) in map(key, re.split("[,+]", area or "")) for choice in choices)
        if metered and (asked or all(says(choice, "tariff_period") for choice in choices)):
            warn(f"{table.name}: the rows of {_listed(choices)} are added.")
            return rows.assign(register=rows[open_]), []
        offers = choices[:2] + ["+".join(choices)] * (metered and len(choices) < 5)
        offers = [f"{area},{offer}" if area else offer for offer in offers]
        what = "the rows of several registers or meters, one" if metered else "a series"
        cause = f"it holds {what} for each {names[open_]}: {_listed(choices)}. Choose from them"
        raise table.doubt(cause, "area", *offers)
    return rows, [area for role in areas for area in distinct(rows[role])] + in_header


def added(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each time, with the sum of its registers' `value`."""
    report(rows[rows["value"].isna()], "this register has no value, and is not in the sum.")
    stamp = [role for role in _STAMP if role in rows]
    rows = rows.assign(nth=rows.groupby([*stamp, "register"], sort=False, observed=True).cumcount())
    sums = rows.groupby([*stamp, "nth"], sort=False)["value"].transform("sum", min_count=1)
    return rows.assign(value=sums).drop_duplicates([*stamp, "nth"])


def _as_text(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    return cells.astype(object).map(lambda cell: str(cell).strip()).astype("category")


def _listed(choices: list[str]) -> str:
    return listing(map(quote, choices), len(choices), _LISTED)


def _chosen(
    rows: pd.DataFrame, roles: list[str], areas: list[str], table: RawTable
) -> pd.DataFrame:
    """The rows that have each of the labels that the user gave."""

    def having(rows: pd.DataFrame, label: str) -> pd.DataFrame:
        for same, names in product(_LIKENESSES, ([label], label.split("+"))):
            for role in roles:
                cells = [cell for cell in rows[role].unique() if same(cell) in map(same, names)]
                if len(set(map(same, cells))) == len(names):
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
    """Keep the rows that one would expect: the main auction, the latest version, the total.

    Of a meter's rows, those are what the building takes from the grid.
    """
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
    fed = [label for label in labels.values() if says(label, "injection")]
    taken = [label for label in labels.values() if label not in fed and says(label, "offtake")]
    if fed and taken and table.options.kind == "load":
        warn(f"{table.name}: the offtake is read, and not what is fed in: {_listed(fed)}.")
        return rows[~among(*map(key, fed))]
    if total := next((total for total in NAMES["total"] if total in labels), None):
        others = [label for word, label in labels.items() if word != total]
        warn(
            f"{table.name}: the total, {quote(labels[total])}, is read, and not {_listed(others)}. "
            "To read one of those, add it to the area, after a comma."
        )
        return rows[among(total)]
    return rows


def _telling_apart(rows: pd.DataFrame, roles: list[str]) -> str | None:
    """The label that best explains why times repeat."""
    stamp = [role for role in _STAMP if role in rows]
    times = rows.groupby(stamp, sort=False, dropna=False).ngroup() if roles else pd.Series([0])
    repeats = times.duplicated().sum()
    # A few copies, or the hours that clocks repeat, need no label.
    if repeats <= max(12, len(rows) / 2000) and 3 * repeats < len(rows):
        return None
    left = {
        role: pd.DataFrame({"time": times, "label": rows[role]}).duplicated().sum()
        for role in roles
        if rows[role].nunique() <= max(_LISTED, len(rows) / 2) or times.nunique() == 1
    }
    best = min(left, key=lambda role: left[role], default=None)
    return best if best and left[best] < 0.9 * repeats else None
