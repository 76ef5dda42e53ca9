"""Numbers and tables for a terminal. This module loads nothing heavy."""

import math
from collections.abc import Container, Iterable, Mapping
from typing import Any

from rich import box
from rich.table import Table

Columns = Mapping[str, tuple[str, int | None]]
"""For each key of a record: its heading, and its decimals, or None for text."""


def number(value: float, digits: int, sign: str = "") -> str:
    """`value` with `digits` decimals, or a dash if it is undefined. `sign` may be "+".

    >>> number(1234.56, 1), number(math.nan, 1)
    ('1,234.6', '-')
    """
    value = round(float(value), max(digits, 6))  # as a stored board is, so that both print alike
    return f"{value:{sign}z,.{digits}f}" if math.isfinite(value) else "-"


def text_table(
    headings: Iterable[str],
    rows: Iterable[Iterable[str]],
    *,
    left: Container[int] = (0,),
    gap: int = 2,
) -> Table:
    """A table for a console to print.

    Args:
        headings: One for each column.
        rows: Each row's cells.
        left: The columns of words, which start at the left and may fold. The rest never fold.
        gap: The spaces between columns.
    """
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, gap - 1))
    for at, heading in enumerate(headings):
        if at in left:
            table.add_column(heading, overflow="fold")
        else:
            table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*row)
    return table


def record_table(
    records: Iterable[Mapping[Any, Any]], columns: Columns, left: Container[int] = (), gap: int = 2
) -> Table:
    """A `text_table` with a row for each of `records`, and the keys that `columns` names."""
    rows = (
        [
            str(record[key]) if d is None else number(record[key], d)
            for key, (_, d) in columns.items()
        ]
        for record in records
    )
    return text_table((heading for heading, _ in columns.values()), rows, left=left, gap=gap)
