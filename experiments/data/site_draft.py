"""Drafts a site file from a station's data. Whatever the data does not prove is marked."""

import os
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ev_gym import data
from ev_gym.data.tariffs import TARIFFS
from ev_gym.errors import DataError, OptionError
from ev_gym.scenario import estimates
from ev_gym.scenario.diagnostics.case import round_up
from ev_gym.scenario.timeline import standard_offset, zone_name
from ev_gym.site_file import GUESS, VERSION
from ev_gym.station import PRICE_MINUTES

Tables = Mapping[str, Mapping[str, Any]]
"""For each kind of data, its `file` and the keywords of its reader."""

_FLAT_RATE, _PV_KW = 0.2, 10
_SLACK = 1.1
_HOME_ZONE_KINDS = ("sessions", "load")


def draft(tables: Tables, timezone: str | None, folder: Path) -> str:
    """The text of a site file that will lie in `folder`.

    Args:
        tables: The data. The `file` of prices may be a tariff's name.
        timezone: The station's zone, if the user has given it.
        folder: Paths are written from here.
    """
    sessions = _read("sessions", tables["sessions"], timezone)
    if sessions.empty:
        raise DataError(
            f"{tables['sessions']['file']} holds no sessions: pass an export that does."
        )
    zone, doubt = (timezone, "") if timezone else _zone(sessions)
    tariff = tables.get("prices", {}).get("file")
    files = {k: v for k, v in tables.items() if k != "prices" or tariff not in TARIFFS}
    series = {kind: _read(kind, files[kind], zone) for kind in files if kind != "sessions"}
    days = sessions["arrival"].dt.tz_convert(zone).dt.date
    if tariff in TARIFFS:
        series["prices"] = TARIFFS[tariff].prices(days.min(), days.max(), zone)

    lines = [
        f"# Drafted from {len(sessions):,} sessions with {sessions['kwh'].sum():,.0f} kWh, "
        f"{days.min()} to {days.max()}.",
        "# Check each marked line, and then delete its comment. docs/site.md describes the keys.",
        _line("version", VERSION),
        _line("timezone", zone, doubt),
        _line("history", True),
        "",
        *_hardware(sessions, series),
        "",
        *_money(series, tariff if tariff in TARIFFS else None, zone),
    ]
    for kind, table in files.items():
        lines += ["", f"[{kind}]"]
        entries = {**table, "file": _relative(table["file"], folder)}
        lines += [_line(key, value) for key, value in entries.items()]
    return "\n".join([*lines, *_splits(days.min(), days.max()), ""])


def _read(kind: str, table: Mapping[str, Any], zone: str | None) -> Any:
    keywords = {"timezone": zone if kind in _HOME_ZONE_KINDS else None, **table}
    if kind != "sessions":
        keywords["minutes"] = None
    return getattr(data, f"read_{kind}")(keywords.pop("file"), **keywords)


def _zone(sessions: pd.DataFrame) -> tuple[str, str]:
    """The station's likely zone, and why it is a guess."""
    if named := zone_name(pd.DatetimeIndex(sessions["arrival"])):
        return named, "the times suggest it"
    hours = standard_offset(sessions["arrival"].iloc[0]) / timedelta(hours=1)
    fixed = f"Etc/GMT{-hours:+.0f}" if hours and hours.is_integer() else "UTC"
    return fixed, "the times name no place, and this zone has no summer time"


def _hardware(sessions: pd.DataFrame, series: Mapping[str, Any]) -> Iterator[str]:
    kw = estimates.charger_kw(sessions)
    mean_kw = sessions["kwh"].to_numpy(float) / estimates.stay_hours(sessions)
    if kw < mean_kw.max() <= _SLACK * kw:  # so that no need is cut for a small excess
        kw = round_up(mean_kw.max())
    why = f"the fastest session averaged {mean_kw.max():,.1f} kW"
    if "max_kw" in sessions and sessions["max_kw"].notna().any():
        why += f", and the highest max_kw is {sessions['max_kw'].max():,.1f}"
    yield _line("charger_kw", kw, why)
    least_kw = estimates.least_peak_kw(sessions)
    yield _line("grid_kw", np.inf, f"no cap. The cars have drawn at least {least_kw:,.1f} kW")
    yield _line("efficiency", 1.0, "the sessions' energy was metered at the plug")
    if "irradiance" in series:
        yield _line("pv_kw", _PV_KW, "a placeholder for the panels' output at 1,000 W/m2")
    yield '# network = "wiring.toml"'


def _money(series: Mapping[str, Any], tariff: str | None, zone: str) -> Iterator[str]:
    highest, currency = _FLAT_RATE, None
    if "prices" not in series:
        yield _line(
            "tariff", _FLAT_RATE, "a flat placeholder per kWh, under which nothing is saved"
        )
    else:
        highest, currency = series["prices"].max() / 1000, series["prices"].attrs.get("currency")
    if tariff is not None:
        yield _line("tariff", tariff)
    yield _line("currency", currency or "EUR", "" if currency else "the data names none")
    yield _line("demand_eur_per_kw", 0, "no monthly charge for each kW of the peak")
    penalty = round_up(max(1.0, 3 * highest))
    yield _line("unmet_eur_per_kwh", penalty, "the penalty for a kWh that a car lacks")
    local = (s if s.attrs.get("typical_year") else s.tz_convert(zone) for s in series.values())
    if (minutes := min(map(estimates.change_minutes, local), default=60)) < 60:
        yield _line("price_minutes", max(minutes, min(PRICE_MINUTES)))


def _splits(first: date, last: date) -> Iterator[str]:
    count = (last - first).days + 1
    if count < 5:
        return
    yield "\n# All days are scored as they are. To train an agent, name the splits, such as:"
    yield "# [splits]"
    edges = [first + timedelta(count * fifths // 5) for fifths in (0, 3, 4, 5)]
    for name, start, end in zip(("train", "val", "test"), edges, edges[1:], strict=False):
        yield f'# {name} = "{start}:{end - timedelta(1)}"'


def _relative(file: str, folder: Path) -> str:
    path = Path(file).expanduser().resolve()
    try:
        text = Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()
    return f"./{text}" if text.startswith("~") else text


def _line(key: str, value: object, guess: str = "") -> str:
    """No text from a user's data may be passed as `guess`, which is not escaped."""
    return f"{key} = {_toml(value)}" + (f"  {GUESS}: {guess}" if guess else "")


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if not isinstance(value, str):
        return str(value).lower()
    if any("\ud800" <= each <= "\udfff" for each in value):
        raise OptionError(f"{value!r} is not Unicode text, which a site file needs: rename it.")
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'
