"""What the words in a column's name say, in the languages that exports come in.

The words themselves are in `vocabulary.toml`.
"""

import re
import tomllib
import unicodedata
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, TypeAlias

Side: TypeAlias = Literal["start", "end"]

_CAMEL = re.compile(r"(?<=[a-zß-ÿ])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[^\W\d])(?=\d)")
_ENERGY_UNIT = re.compile(r"(?i)(per)?([km]) ?w[ .·-]?h(?:rs?|e|ours?)?(?-i:(?![a-z]))")
_WRITTEN = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))


def _expanded(entry: Any) -> Any:
    """An entry of the vocabulary, with each text on one line and each `{piece}` filled in."""
    if isinstance(entry, dict):
        return {name: _expanded(inner) for name, inner in entry.items()}
    if not isinstance(entry, str):
        return list(map(_expanded, entry)) if isinstance(entry, list) else entry
    pieces = _WRITTEN["pieces"] | _WRITTEN["words"]
    filled = re.sub(r"\{([a-z_]+)\}", lambda found: _expanded(pieces[found[1]]), entry)
    return re.sub(r"\n *", "", filled)


VOCABULARY: dict[str, Any] = _expanded(_WRITTEN)
NAMES: dict[str, list[str]] = VOCABULARY["names"]
"""For each role, patterns for the `key` of its name, from the surest on."""
SPELT = {name: re.compile(pattern) for name, pattern in VOCABULARY["spellings"].items()}


def key(name: object) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", str(name)).casefold())


def is_name(name: object, role: str) -> bool:
    """Whether a name is one of the `NAMES` of a role."""
    return any(re.fullmatch(pattern, key(name)) for pattern in NAMES[role])


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """A name as words in lower case, with no accents: `EndTime_UTC` gives `end time utc`."""
    text = _ENERGY_UNIT.sub(lambda unit: f" {unit[1] or ''} {unit[2]}wh ".lower(), name)
    text = unicodedata.normalize("NFKD", _CAMEL.sub(" ", text)).casefold()
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    return re.sub(r"[\W_]+", " ", text).strip()


def says(name: str, *topics: str) -> bool:
    """Whether a name's `words` speak of any of the vocabulary's topics."""
    return any(re.search(VOCABULARY["words"][topic], words(name)) for topic in topics)


def side(name: str) -> Side | None:
    """Which end of a stay or interval a name speaks of, if just one."""
    start, end = says(name, "start"), says(name, "end")
    return None if start == end else "start" if start else "end"
