"""The flags with which a command takes a user's own sessions, prices, irradiance and load."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from typer.models import OptionInfo

from ev_gym.errors import OptionError
from ev_gym.experiments.cli.flags import flag, with_flag_groups

_ZONES = {
    "sessions": "timezone",
    "prices": "prices_timezone",
    "irradiance": "irradiance_timezone",
    "load": "timezone",
}
"""Each kind of data, and the option that gives its time zone."""
_SHARED = ("day_first", "year_first", "decimal", "encoding")
"""The flags that serve all of a command's files."""
_PANEL = "Your own data"
_STAMPS = "Whether the times of the {} mark the start or the end of their intervals."


def _text(metavar: str, text: str) -> OptionInfo:
    return flag(text, metavar=metavar, panel=_PANEL)


@dataclass(frozen=True)
class DataFlags:
    """Each field is a flag. Paths and time zones are also options of `gym.make`."""

    sessions: Annotated[str | None, _text("PATH", "Charging sessions.")] = None
    prices: Annotated[str | None, _text("PATH", "Prices, or a tariff's name.")] = None
    irradiance: Annotated[str | None, _text("PATH", "Irradiance or weather.")] = None
    load: Annotated[str | None, _text("PATH", "A building's demand on the same meter.")] = None
    timezone: Annotated[str | None, _text("ZONE", "The station's time zone.")] = None
    prices_timezone: Annotated[str | None, _text("ZONE", "The market's time zone.")] = None
    irradiance_timezone: Annotated[str | None, _text("ZONE", "The weather's time zone.")] = None
    load_timezone: Annotated[
        str | None, _text("ZONE", "The meter's zone, if not the station's.")
    ] = None
    day_first: Annotated[
        bool | None, flag("How to read 01/02/2024.", "--day-first/--month-first", panel=_PANEL)
    ] = None
    year_first: Annotated[
        bool, flag("24-03-13 starts with its year.", "--year-first", panel=_PANEL)
    ] = False
    encoding: Annotated[str | None, _text("NAME", "Such as cp932, if it is not detected.")] = None
    decimal: Annotated[str | None, _text("MARK", "The decimal mark, '.' or ','.")] = None
    sessions_unit: Annotated[str | None, _text("UNIT", "Wh, kWh or MWh.")] = None
    prices_unit: Annotated[str | None, _text("UNIT", "Such as EUR/MWh, SEK/kWh or p/kWh.")] = None
    irradiance_unit: Annotated[str | None, _text("UNIT", "W/m2 or kW/m2.")] = None
    load_unit: Annotated[str | None, _text("UNIT", "kW, W, MW, or kWh per interval.")] = None
    prices_area: Annotated[str | None, _text("AREA", "One of several areas or nodes.")] = None
    irradiance_area: Annotated[str | None, _text("AREA", "One of several places.")] = None
    load_area: Annotated[str | None, _text("NAME", "A meter or register. A+B adds two.")] = None
    sessions_column: Annotated[
        list[str] | None, _text("ROLE=NAME", "Name a column, as in arrival=Plugged. Repeatable.")
    ] = None
    prices_column: Annotated[str | None, _text("NAME", "The column of prices.")] = None
    irradiance_column: Annotated[str | None, _text("NAME", "The column of irradiance.")] = None
    load_column: Annotated[str | None, _text("NAME", "The column of load. A+B adds two.")] = None
    prices_stamps: Annotated[str | None, _text("start|end", _STAMPS.format("prices"))] = None
    irradiance_stamps: Annotated[str | None, _text("start|end", _STAMPS.format("sun"))] = None
    load_stamps: Annotated[str | None, _text("start|end", _STAMPS.format("load"))] = None

    def reading(self, kind: str) -> dict[str, Any]:
        """The keywords for `read_<kind>` that were given, but for `gym.make`'s time zones."""
        options: dict[str, Any] = {name: getattr(self, name) for name in _SHARED}
        options["year_first"] = self.year_first or None
        options["timezone"] = self.load_timezone if kind == "load" else None
        for name in ("unit", "area", "column", "stamps"):
            options[name] = getattr(self, f"{kind}_{name}", None)
        if kind == "sessions" and (pairs := options.pop("column")):
            options["columns"] = column_roles(pairs)
        return {name: value for name, value in options.items() if value is not None}

    def site_tables(self) -> dict[str, dict[str, Any]]:
        """For each kind of data that was given, its table in a site file."""
        tables = {}
        for kind, zone in _ZONES.items():
            self._check_used(kind)
            if (file := getattr(self, kind)) is not None:
                tables[kind] = {"file": file, **self.reading(kind)}
                if zone != "timezone" and getattr(self, zone):
                    tables[kind]["timezone"] = getattr(self, zone)
        return tables

    def _check_used(self, kind: str) -> None:
        source = getattr(self, kind)
        unused = sorted(self.reading(kind).keys() - set(_SHARED))
        if unused and (source is None or _is_tariff(kind, source)):
            name = f"--{kind}-{unused[0].replace('columns', 'column')}"
            raise OptionError(f"{name} describes a file of your own: give one with --{kind}.")

    def make_options(self) -> dict[str, Any]:
        """Options for `gym.make`. A file that needs more than a time zone is read here."""
        names = [*_ZONES, *_ZONES.values()]
        options = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        for kind, zone in _ZONES.items():
            self._check_used(kind)
            reading = self.reading(kind)
            if reading and kind in options and not _is_tariff(kind, options[kind]):
                from ev_gym import data

                read = getattr(data, f"read_{kind}")
                reading |= {} if kind == "sessions" else {"minutes": None}
                options[kind] = read(options[kind], **{"timezone": options.get(zone)} | reading)
        return options


def column_roles(pairs: list[str]) -> dict[str, str]:
    """Split each `ROLE=NAME`."""
    if bad := [pair for pair in pairs if "=" not in pair]:
        raise OptionError(f"{bad[0]!r} names no role: write ROLE=NAME, as in arrival=Plugged.")
    return dict(pair.split("=", 1) for pair in pairs)


def _is_tariff(kind: str, source: str) -> bool:
    if kind != "prices":
        return False
    from ev_gym.data.tariffs import TARIFFS

    return source in TARIFFS


def with_data_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of `DataFlags`, in place of its parameter `data`.

    `data` receives a dict of options for `gym.make`, which holds only those that were given.
    """

    @functools.wraps(DataFlags, updated=())  # so that it has the same parameters
    def options(**given: Any) -> dict[str, Any]:
        return DataFlags(**given).make_options()

    return with_flag_groups(command, data=options)
