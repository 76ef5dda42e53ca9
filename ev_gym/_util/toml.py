"""Reads the small TOML files that users write by hand."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ev_gym.errors import OptionError

MAX_BYTES = 2**24
_TEXT_OR_ODD_SPACE = re.compile(
    r"""(\"{3}(?:\\[\s\S]|[^\\])*?\"{3,5}|'{3}[\s\S]*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)"""
    r"|[\xa0\u2000-\u200b\u202f\u3000]"
)
"""A string or comment, which is kept, or a no-break space as text copied from a page has it."""


def read_toml(path: Path, version: int, earlier: Collection[int] = ()) -> dict[str, Any]:
    """The file's content without its optional `version`, which is this or an `earlier` one."""
    if not path.is_file():
        raise OptionError(f"There is no file {path}: check its path.")
    if path.stat().st_size > MAX_BYTES:
        raise OptionError(f"{path} is over the limit of {MAX_BYTES:,} bytes: is it the right file?")
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = "\n".join(data.decode("utf-16" if wide else "utf-8-sig").splitlines())
        content = tomllib.loads(_TEXT_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text))
    except UnicodeError:
        raise OptionError(f"{path} is not in UTF-8: save it in that encoding.") from None
    except (ValueError, RecursionError) as error:
        raise OptionError(f"{path} is not TOML ({error}): mend it.") from None
    if type(found := content.pop("version", version)) is not int:
        raise OptionError(f"{path} has the version {found!r}: write version = {version}.")
    if found not in (version, *earlier):
        raise OptionError(
            f"{path} has version {found!r}, and this ev-gym reads version {version}: "
            "upgrade ev-gym."
        )
    return content


def check_keys(
    what: str, table: object, known: Collection[str], required: Collection[str] = ()
) -> dict[str, Any]:
    """Refuse all but a table that has the required keys, and no unknown one."""
    if not isinstance(table, dict):
        raise OptionError(f"{what} must be a table with the keys {', '.join(known)}.")
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(key, list(known), n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"use {', '.join(known)}."
            raise OptionError(f"{what} has the unknown key {key!r}: {hint}")
    for key in required:
        if key not in table:
            raise OptionError(f"{what} has no {key}: add it.")
    return table
