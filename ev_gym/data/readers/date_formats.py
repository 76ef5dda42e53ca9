"""Splits the many spellings of a time into its fields.

A column may mix spellings, and pandas would then guess the order of day and month for each cell.
Here cells are grouped by shape (`9999-99-99a99:99a`), each shape is matched once, and its fields
are cut from all of its cells together.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ev_gym.data.readers.words import VOCABULARY

FIELDS = np.dtype(
    [
        *[(name, np.int16) for name in ("year", "month", "day", "hour", "minute", "second")],
        ("microsecond", np.int32),
        ("offset_minutes", np.float32),  # NaN if the cell gives none
        ("mark", "S1"),  # the separator where `day` and `month` may be the other way round
        ("has_clock", bool),
        ("short_year", bool),
    ]
)

_WIDTH = 64
_CHUNK = 50_000
_NAMES = VOCABULARY["cells"]["months"]
_MONTHS = {name[:size]: number for number, name in enumerate(_NAMES, 1) for size in (3, 4, 9)}
ZONE_HOURS: dict[str, float] = VOCABULARY["zones"]["hours"]
_DATES, _CLOCK = VOCABULARY["shapes"]["dates"], VOCABULARY["shapes"]["clock"]
_PATTERNS = [re.compile(rf"[ ']*(?:a{{2,9}}\.?,? +)??{date}{_CLOCK}") for date in _DATES]

_SHAPES = np.arange(2**16).clip(max=ord("?")).astype(np.uint8)
_SHAPES[:128] = np.arange(128)
for _shape, _characters in VOCABULARY["shapes"]["characters"].items():
    _SHAPES[[ord(character) for character in _characters]] = ord(_shape)


@lru_cache(maxsize=1024)
def _match(shape: bytes) -> re.Match[str] | None:
    text = shape.decode()
    return next((match for pattern in _PATTERNS if (match := pattern.fullmatch(text))), None)


def is_time(text: str) -> bool:
    """Whether a cell is spelt like a date, with or without a time of day."""
    if len(text) < 6 or (text.isdigit() and not text.startswith(("19", "20"))):
        return False
    match = _match(_SHAPES.take([ord(c) for c in text[:_WIDTH]], mode="clip").tobytes())
    if match and "name" in match.groupdict():
        return text[slice(*match.span("name"))].lower() in _MONTHS
    return match is not None


def split_times(cells: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
    """The `FIELDS` of each cell. The year is 0 where the cell is not a time."""
    fields = np.zeros(len(cells), FIELDS)
    fields["offset_minutes"] = np.nan
    for start in range(0, len(cells), _CHUNK):
        texts = np.array([str(cell)[:_WIDTH] for cell in cells[start : start + _CHUNK]])
        codes = texts.view(np.uint32).reshape(len(texts), -1)
        shapes = _SHAPES.take(codes, mode="clip").view(f"S{codes.shape[1]}").ravel()
        kinds, kind, counts = np.unique(shapes, return_inverse=True, return_counts=True)
        groups = np.split(np.argsort(kind), np.cumsum(counts)[:-1])
        for shape, group in zip(kinds, groups, strict=True):
            if match := _match(bytes(shape)):
                fields[start + group] = _cut(codes[group], match)
    return fields


def _cut(codes: NDArray[np.uint32], match: re.Match[str]) -> NDArray[Any]:
    spans = {name: slice(*match.span(name)) for name, text in match.groupdict().items() if text}

    def number(name: str) -> Any:
        digits = codes[:, spans.get(name, slice(0))].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(digits.shape[1])[::-1]

    def word(name: str, meanings: Mapping[str, float]) -> Any:
        letters = np.ascontiguousarray(codes[:, spans[name]])
        words, which = np.unique(letters.view(f"U{letters.shape[1]}").ravel(), return_inverse=True)
        values = np.array([meanings.get(text.lower(), np.nan) for text in words])[which]
        fields["year"][np.isnan(values)] = 0
        return np.nan_to_num(values)

    fields = np.zeros(len(codes), FIELDS)
    for name in ("year", "month", "day", "hour", "minute", "second"):
        fields[name] = number(name)
    if len(match["year"]) == 2:
        fields["short_year"] = "mark" in spans
        fields["year"] += np.where(fields["year"] < 70, 2000, 1900)
    if "name" in spans:
        fields["month"] = word("name", _MONTHS)
    if "half" in spans:
        fields["year"][fields["hour"] > 12] = 0
        fields["hour"] = fields["hour"] % 12 + word("half", VOCABULARY["cells"]["halves"])
    fields["microsecond"] = number("fraction") * 10 ** (6 - len(match["fraction"] or ""))
    fields["offset_minutes"] = 60 * word("zone", ZONE_HOURS) if "zone" in spans else np.nan
    minutes = 60 * number("hours") + number("minutes")
    ahead = (minutes - 60 * fields["hour"] - fields["minute"] - 1) % 1440
    # In `13:00-14:00`, what looks like an offset follows the clock, and is the interval's end.
    if "sign" in spans and not ((ahead < 60).all() and np.ptp(minutes)):
        fields["offset_minutes"] = -minutes if match["sign"] == "-" else minutes
        fields["year"][minutes > 14 * 60] = 0
    fields["mark"] = match.groupdict().get("mark", "")
    fields["has_clock"] = "hour" in spans
    return fields
