"""Reads a site file, a user's whole station in TOML, into options of `gym.make`.

The options are plain JSON, so an environment's spec can be stored. No data is read here.
"""

import hashlib
import itertools
import json
import os
import re
from dataclasses import dataclass, fields
from datetime import date
from pathlib import Path
from typing import Any

from ev_gym._util.checks import check_number
from ev_gym._util.toml import check_keys, read_toml
from ev_gym.errors import OptionError
from ev_gym.sites import SITES
from ev_gym.station import Station
from ev_gym.task import AUTO, named_periods, sort_options

VERSION = 1
GUESS = "# GUESS"
"""What marks a line of a draft whose value the data does not prove."""

_EVERY_FILE = ("file", "timezone", "day_first", "year_first", "decimal", "encoding", "unit")
READING_KEYS = {
    "sessions": (*_EVERY_FILE, "columns"),
    "prices": (*_EVERY_FILE, "column", "stamps", "area"),
    **dict.fromkeys(
        ("irradiance", "solar", "load", "grid_limit"), (*_EVERY_FILE, "column", "stamps", "area")
    ),
}
"""The keys of each kind's table. All but `file` are keywords of its reader."""

_OPTIONS = (
    *(field.name for field in fields(Station) if not field.metadata),
    *("timezone", "days", "price_model", "price_budget", "clock", "billing_day", "port_kw"),
)
_KEYS = ("name", *READING_KEYS, "tariff", "pv_kw", "splits", *_OPTIONS)
_NEUTRAL = {
    "grid_kw": None,
    "efficiency": 1.0,
    "max_stay_hours": None,
    "pv_area_m2": 0.0,
    "days": AUTO,
    "price_model": AUTO,
}
"""What a file that is silent gets in place of the benchmark's values."""


@dataclass(frozen=True)
class SiteFile:
    """A site's `name`, its `options` for `gym.make`, and a `digest` of them and of its data."""

    name: str
    options: dict[str, Any]
    digest: str


def read_site(source: str | os.PathLike[str]) -> SiteFile:
    """Check a site file. Every mistake is an `OptionError` that names the file."""
    path = Path(source)
    content = read_toml(path, VERSION)
    try:
        check_keys("The file", content, _KEYS, ("sessions", "timezone", "charger_kw"))
        name = content.get("name", path.stem)
        if not isinstance(name, str):
            raise OptionError(f"name must be text in quotes, not {name!r}.")
        options = _options(content, path.absolute().parent)
        station, _ = sort_options(options)
    except OptionError as error:
        raise OptionError(f"{path}: {error}") from None
    hashed = dict(options)
    if station.network is not None:
        hashed["network"] = repr((station.network, station.network.ports))
    for kind in READING_KEYS:
        if isinstance(table := options.get(kind), dict) and "file" in table:
            hashed[kind] = table | {"file": _content_hash(Path(table["file"]))}
    digest = hashlib.sha256(json.dumps(hashed, sort_keys=True).encode()).hexdigest()
    return SiteFile(name, options, digest[:8])


def guessed_keys(source: str | os.PathLike[str]) -> list[str]:
    """The keys of a site file whose lines are still marked as guesses."""
    text = Path(source).read_bytes().replace(b"\0", b"").decode("ascii", "ignore")  # or UTF-16
    marked = (re.match(rf"\s*(\w+)\s*=.*{GUESS}", line) for line in text.splitlines())
    return [line[1] for line in marked if line and line[1] in _KEYS]


def _options(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    options: dict[str, Any] = _NEUTRAL | {k: v for k, v in content.items() if k in _OPTIONS}
    for name in ("grid_kw", "max_stay_hours"):
        if options[name] == float("inf"):
            options[name] = None
    if not isinstance(options["timezone"], str) or not options["timezone"]:
        raise OptionError('Write the timezone as a name in quotes, such as "Europe/Madrid".')
    if isinstance(network := options.get("network"), str) and network not in SITES:
        options["network"] = _path("network", network, folder)
    options["splits"] = _splits(content.get("splits", {}))

    if not {"prices", "tariff"} & content.keys():
        raise OptionError("Give either prices, as a file, or a tariff, or both to add them up.")
    if "tariff" in content:
        options["tariff" if "prices" in content else "prices"] = _tariff(content["tariff"])
    if isinstance(content.get("demand_eur_per_kw"), dict | list):
        raise OptionError(
            "A demand charge that differs by hour or season is not modelled: give "
            "demand_eur_per_kw as one number, which counts in every hour."
        )
    _check_not_nested("port_kw", content.get("port_kw"), ())
    for kind in (kind for kind in READING_KEYS if kind in content):
        options[kind] = _source(kind, content[kind], folder)
        if kind in ("sessions", "solar", "load", "grid_limit") or "clock" not in content:
            options[kind]["local"] = True

    sizes = [name for name in ("pv_kw", "pv_area_m2") if name in content]
    if len(sizes) > 1:
        raise OptionError("pv_kw and pv_area_m2 both size the panels: keep one of them.")
    if sizes and "solar" in content:
        raise OptionError(f"solar is the panels' output itself: leave out {sizes[0]}.")
    if "pv_kw" in content:
        share = content.get("pv_efficiency", Station.pv_efficiency)
        check_number("pv_kw", content["pv_kw"])
        check_number("pv_efficiency", share, high=1, above=True)
        options["pv_area_m2"] = content["pv_kw"] / share
    if "irradiance" in content and not sizes and "solar" not in content:
        raise OptionError("The irradiance needs panels: add pv_kw, their output at 1,000 W/m².")
    if options["pv_area_m2"] and "irradiance" not in content:
        raise OptionError(f"The panels have no sun: add irradiance, or leave out {sizes[0]}.")
    return options


def _source(kind: str, entry: object, folder: Path) -> dict[str, Any]:
    table = {"file": entry} if isinstance(entry, str) else entry
    _check_not_nested(kind, table, READING_KEYS[kind])
    table = check_keys(f"[{kind}]", table, READING_KEYS[kind], ["file"])
    for key, value in table.items():
        if key == "columns":
            if not (isinstance(value, dict) and all(isinstance(v, str) for v in value.values())):
                raise OptionError('Write the columns as in columns = { arrival = "Plugged" }.')
        elif not isinstance(value, bool if key.endswith("_first") else str):
            wanted = "true or false" if key.endswith("_first") else "text in quotes"
            raise OptionError(f"{key} under [{kind}] must be {wanted}, not {value!r}.")
    return table | {"file": _path(kind, table["file"], folder)}


def _check_not_nested(name: str, table: object, own: tuple[str, ...]) -> None:
    """In TOML, a line that is added at the end of the file belongs to the last table."""
    for key in table if isinstance(table, dict) else ():
        if key in _KEYS and key not in own:
            raise OptionError(f"{key} stands under [{name}]: move it above the first table.")


def _path(what: str, text: str, folder: Path) -> str:
    for spelling in (text, text.replace("\\", "/")) if text.strip() else ():
        if os.path.exists(path := folder / os.path.expanduser(spelling)):  # noqa: PTH110, PTH111
            return str(path.resolve())  # pathlib raises on a name that is too long, or no user's
    tariff = " For a tariff's name, write tariff =." * (what == "prices")
    raise OptionError(
        f"There is no {what} file {text!r}: give its path from the site file's folder.{tariff}"
    )


def _tariff(entry: object) -> str | dict[str, Any]:
    from ev_gym.data.tariffs import TARIFFS, Tariff

    if isinstance(entry, str):
        if entry not in TARIFFS:
            raise OptionError(f"Unknown tariff {entry!r}: use {', '.join(TARIFFS)}, or rates.")
        return entry
    if isinstance(entry, int | float):
        entry = {"weekday": entry}
    seasons = entry if isinstance(entry, list) else [entry]
    for season in seasons:
        _check_not_nested("tariff", season, ())
    Tariff.from_tables(seasons)
    return {"seasons": json.loads(json.dumps(seasons, default=str))}  # TOML's dates as text


def _splits(table: object) -> dict[str, list[str]]:
    if not isinstance(table, dict):
        raise OptionError('Write splits as a table, with lines such as val = "FIRST:LAST".')
    _check_not_nested("splits", table, ())
    splits = {}
    for name, value in table.items():
        parts = value if isinstance(value, list) else [value]
        is_pair = len(parts) == 2 and all(isinstance(p, date) or ":" not in str(p) for p in parts)
        splits[name] = [f"{parts[0]}:{parts[1]}"] if is_pair else [str(part) for part in parts]
    named = named_periods(splits)
    for one, other in itertools.combinations(("train", "val", "test"), 2):
        for a, b in itertools.product(named.get(one, ()), named.get(other, ())):
            if (day := max(a[0], b[0])) <= min(a[1], b[1]):
                raise OptionError(f"{day} is in both {one} and {other}: make them disjoint.")
    return splits


def _content_hash(path: Path) -> list[str]:
    found = []
    for each in path.rglob("[!.]*") if path.is_dir() else [path]:
        if each.is_file():
            with each.open("rb") as file:
                found.append(hashlib.file_digest(file, "sha256").hexdigest())
    return sorted(found)
