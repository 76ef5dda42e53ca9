"""What a user may say about a source, and how messages name it."""

import shlex
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field

from ev_gym.errors import DataError, OptionError

GRIDS = (60, 30, 15, 5)
"""The lengths in minutes that the intervals of a result may have."""
_CHOICES = {
    "day_first": (True, False),
    "decimal": ".,",
    "minutes": GRIDS,
    "stamps": ("start", "end"),
}
_WITH_FLAGS = ("sessions", "prices", "irradiance", "load")
"""The kinds that have a reader of their name, an option of `gym.make` and flags."""


def _typed(value: str) -> str:
    """A value as a shell takes it, which the end of a sentence cannot be mistaken for part of."""
    text = "".join(character if character.isprintable() else " " for character in value)
    quoted = shlex.quote(text)
    return f"'{text}'" if quoted.endswith((".", ",")) else quoted


@dataclass(frozen=True)
class Remedy:
    """How to settle a doubt about a source. Its text is that for a call or a command."""

    in_call: str
    in_site_file: str

    def __str__(self) -> str:
        return self.in_call


class AmbiguityError(DataError):
    """A doubt that a keyword settles. Its `args`, texts and a `Remedy`, form the message."""

    def __str__(self) -> str:
        return "".join(map(str, self.args)) + "."

    def for_site_file(self) -> DataError:
        """The same error, with its remedy as a line of the site file."""
        parts = (part.in_site_file if isinstance(part, Remedy) else part for part in self.args)
        return DataError("".join(parts) + ".")


@dataclass(frozen=True)
class Options:
    """The keywords of one `read_<kind>` call."""

    kind: str
    timezone: str | None = None
    day_first: bool | None = None
    year_first: bool = False
    decimal: str | None = None
    encoding: str | None = None
    unit: str | None = None
    area: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    minutes: int | None = 60
    stamps: str | None = None
    bare_flags: bool = False
    """Whether the command has one file, and so `--unit` where others have `--prices-unit`."""
    findings: list[tuple[str, str, str]] = field(default_factory=list)
    """How the source was read: what was decided, its value, and on what basis."""

    def __post_init__(self) -> None:
        try:
            if self.timezone is not None:
                zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, OSError, TypeError, ValueError):
            cause = f"{self.timezone!r} is not a time zone"
            raise OptionError(f"{cause}: use a name such as 'Europe/Madrid'.") from None
        try:
            b"a".decode(self.encoding or "utf-8", "replace")
        except (LookupError, TypeError, ValueError):
            raise OptionError(f"{self.encoding!r} is no encoding: use one such as cp932.") from None
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                allowed = " or ".join(map(repr, choices))
                raise OptionError(f"{name}={value!r} is not a choice: use {allowed}.")
        if not isinstance(self.columns, Mapping):
            raise OptionError("columns must map roles to names, as in {'arrival': 'Plugged'}.")

    @property
    def zone(self) -> zoneinfo.ZoneInfo | None:
        """The zone that `timezone` names."""
        return zoneinfo.ZoneInfo(self.timezone) if self.timezone else None

    def note(self, what: str, value: object, given: object = None, stated: object = None) -> None:
        """Record a decision. One that is neither `given` nor `stated` is inferred."""
        basis = "given" if given else "stated" if stated else "inferred"
        self.findings.append((what, str(value), basis))

    def remedy(self, keyword: str, *values: str, role: str = "") -> Remedy:
        """How to pass a reader's keyword, with the flags for each of `values` ready to be typed.

        `role` is that of a column of sessions. With no values, it is the time zone.
        """
        if not values:
            return self.zone_remedy
        shared = self.bare_flags or keyword in ("decimal", "encoding")
        flag = keyword if shared else f"{self.kind}-{keyword}".replace("sessions-time", "time")
        texts = [f"{role}={value}" if role else value for value in values]
        flags = " or ".join(f"--{flag} {_typed(text)}" for text in texts)
        if role:
            python, toml = f"{{{role!r}: {values[0]!r}}}", f"{{{role}={values[0]!r}}}"
            return self._remedy(flags, "columns", python, toml)
        return self._remedy(flags, keyword, repr(values[0]), repr(values[0]))

    def order_remedy(self, *firsts: str) -> Remedy:
        """How to say which of `firsts`, the day, the month or the year, comes first."""
        flags = " or ".join(f"--{part}-first" for part in firsts)
        value = "True or False" if "month" in firsts else "True"
        value += ", or year_first=True" * ("year" in firsts)
        return self._remedy(flags, "day_first", value, value.lower())

    def _remedy(self, flags: str, keyword: str, python: str, toml: str) -> Remedy:
        call = f"{self.kind}=ev_gym.data.read_{self.kind}(path, {keyword}={python})"
        flagged = f", as for {flags}" * (self.kind in _WITH_FLAGS)
        line = f"write {keyword}={toml} under [{self.kind}] in the site file{flagged}"
        how = f"{call}, or {flags}" if flagged else f"{keyword}={python}"
        return Remedy(f"pass {flags if self.bare_flags else how}", line)

    @property
    def zone_remedy(self) -> Remedy:
        """How to give the time zone, which `gym.make` takes itself."""
        name = f"{self.kind}_timezone" if self.kind in ("prices", "irradiance") else "timezone"
        where = "" if name == "timezone" else f" (timezone= in read_{self.kind})"
        how = "--timezone" if self.bare_flags else f"{name}={where} or --{name.replace('_', '-')}"
        such = "with a name such as 'Europe/Madrid' or 'UTC'"
        line = f"write timezone under [{self.kind}] in the site file"
        return Remedy(f"pass {how}, {such}", f"{line}, {such}")
