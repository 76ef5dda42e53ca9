"""From cells to numbers: decimal marks and thousands."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Floats
from ev_gym.data.readers.options import AmbiguityError
from ev_gym.data.readers.table import RawTable, places, warn
from ev_gym.data.readers.words import SPELT
from ev_gym.errors import DataError

_BOOKKEEPING = re.compile(r"\(([\d.,]+)\)|([\d.,]*\d)-")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_COMMA_DECIMAL = re.compile(r"\s*-?\d+,\d+\s*")
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def read_numbers(rows: pd.DataFrame, role: str, table: RawTable) -> Floats:
    """A column's numbers, with NaN where a cell holds none."""
    if pd.api.types.is_numeric_dtype(rows[role]):
        numbers = rows[role].to_numpy(float, na_value=np.nan)
    else:
        codes, cells = pd.factorize(_hashable(rows[role]))
        texts = {i: _clean(cell) for i, cell in enumerate(cells) if isinstance(cell, str)}
        mark = _decimal_mark(rows, role, codes, texts, table)
        values = [
            _from_text(texts[i], mark) if i in texts else _from_object(cell)
            for i, cell in enumerate(cells)
        ]
        numbers = np.array([*values, np.nan])[codes]
    return np.where(np.isfinite(numbers), numbers, np.nan)


def sample_numbers(table: RawTable, column: int) -> Floats:
    """Roughly, the number in each of the first rows."""
    texts = [_clean(str(cell)).replace(",", ".") for cell in table.cells(column)]
    return np.array([_from_text(text, ".") for text in texts], float)


def _hashable(cells: "pd.Series[Any]") -> Any:
    return np.array([None if isinstance(c, list | dict | bool) else c for c in cells], object)


def _clean(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip()
    text = SPELT["beside_number"].sub("", text).replace("\u2212", "-").replace("\u2013", "-")
    if text.endswith((")", "-")) and (negative := _BOOKKEEPING.fullmatch(text)):
        return f"-{negative[1] or negative[2]}"
    return text


def _from_text(text: str, mark: str) -> float:
    if not _SPELLINGS[mark].fullmatch(text):
        return np.nan
    return float(text.replace(",", "") if mark == "." else text.replace(".", "").replace(",", "."))


def _from_object(cell: Any) -> float:
    try:
        return float(cell)
    except (OverflowError, TypeError, ValueError):
        return np.nan


def _decimal_mark(
    rows: pd.DataFrame, role: str, codes: Any, texts: Mapping[int, str], table: RawTable
) -> str:
    """The mark that the column's cells prove. `1,234` alone proves none."""
    proofs: dict[str, int] = {}
    doubts: dict[str, int] = {}
    for code, text in texts.items():
        if _EITHER.fullmatch(text):
            doubts.setdefault(text[-4], code)
        elif "," in text or ("." in text and "." not in proofs):
            fits = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
            if len(fits) == 1:
                proofs.setdefault(fits[0], code)

    def where(code: int) -> str:
        return places(rows[codes == code].head(1), role)

    if table.options.decimal and (len(proofs) != 1 or table.options.decimal in proofs):
        return table.options.decimal
    if table.options.decimal:  # one flag serves all of a command's files
        ((mark, code),) = proofs.items()
        warn(f"{where(code)} has the decimal mark {mark!r}, so its column is read that way.")
    if len(proofs) == 2:
        raise DataError(
            f"{where(proofs['.'])} has a decimal point, but {where(proofs[','])} a decimal "
            "comma: write all numbers one way."
        )
    if proofs or not doubts:
        return next(iter(proofs), ".")
    beside = [str(cell).strip() for row in table.head for cell in row]
    commas = any(_COMMA_DECIMAL.fullmatch(cell) and not _EITHER.fullmatch(cell) for cell in beside)
    if "," not in doubts and not commas:
        return "."
    if "." not in doubts and commas:
        return ","
    remedy = table.options.remedy("decimal", ",", ".")
    code = doubts.get(",", doubts.get(".", 0))
    raise AmbiguityError(f"{where(code)} may have a decimal mark or a thousands mark: ", remedy)
