"""Drafts a site file from a station's data. Whatever the data does not prove is marked."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ev_gym import data
from ev_gym._util.checks import check_number
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.sniffing import tables as raw_tables
from ev_gym.data.readers.words import says
from ev_gym.data.tariffs import TARIFFS
from ev_gym.errors import DataError, OptionError
from ev_gym.scenario import estimates
from ev_gym.scenario.diagnostics.case import round_up
from ev_gym.scenario.timeline import standard_offset, zone_name
from ev_gym.site_file import GUESS, VERSION
from ev_gym.station import PRICE_MINUTES, Station

Tables = Mapping[str, Mapping[str, Any]]
"""For each kind of data, its `file` and the keywords of its reader."""

_FLAT_RATE, _PV_KW = 0.2, 10
_SLACK = 1.1
_PORT_SESSIONS, _LEAST_TRAIN_DAYS = 20, 21
_HOME_ZONE_KINDS = ("sessions", "load")


def draft(tables: Tables, timezone: str | None, folder: Path, demand: float | None = None) -> str:
    """The text of a site file that will lie in `folder`.

    Args:
        tables: The data. The `file` of prices may be a tariff's name.
        timezone: The station's zone, if the user has given it.
        folder: Paths are written from here.
        demand: The demand charge, if the user has given it.
    """
    check_number("--demand-charge", demand or 0)
    sessions = _read("sessions", tables["sessions"], timezone)
    if sessions.empty:
        raise DataError(
            f"{tables['sessions']['file']} holds no sessions: pass an export that does."
        )
    tables, sessions = _with_charging_times(tables, sessions, timezone)
    zone, doubt = (timezone, "") if timezone else _zone(sessions)
    tariff = tables.get("prices", {}).get("file")
    files = {k: v for k, v in tables.items() if k != "prices" or tariff not in TARIFFS}
    series = {kind: _read(kind, files[kind], zone) for kind in files if kind != "sessions"}
    days = sessions["arrival"].dt.tz_convert(zone).dt.date
    if tariff in TARIFFS:
        series["prices"] = TARIFFS[tariff].prices(days.min(), days.max(), zone)

    ports = _slower_ports(sessions)
    lines = [
        f"# Drafted from {len(sessions):,} sessions with {sessions['kwh'].sum():,.0f} kWh, "
        f"{days.min()} to {days.max()}.",
        "# Check each marked line, and then delete its comment. docs/site.md describes the keys.",
        _line("version", VERSION),
        _line("timezone", zone, doubt),
        _line("history", True),
        "",
        *_hardware(sessions, series, ports),
        "",
        *_money(series, tariff if tariff in TARIFFS else None, zone, demand),
    ]
    if ports:
        lines += [
            "",
            "# The usual rating that covers the sessions of each slower port",
            "[port_kw]",
        ]
        lines += [_line(_toml(port), kw) for port, kw in ports.items()]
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


def _with_charging_times(
    tables: Tables, sessions: pd.DataFrame, zone: str | None
) -> tuple[Tables, pd.DataFrame]:
    """Name a column of charging times, if the export has one that is not just the stays again."""
    table, named = tables["sessions"], tables["sessions"].get("columns", {})
    options = Options("sessions", encoding=table.get("encoding"))
    with warnings.catch_warnings(action="ignore"):  # the first reading gave them
        header = (
            () if "charging_hours" in named else next(raw_tables(table["file"], options)).header
        )
        for name in header:
            if says(name, "duration") and says(name, "charging") and not says(name, "idle"):
                tried = {**table, "columns": {**named, "charging_hours": name}}
                with contextlib.suppress(DataError):
                    read = _read("sessions", tried, zone)
                    if (read["charging_hours"] < 0.9 * estimates.stay_hours(read)).mean() > 0.1:
                        return {**tables, "sessions": tried}, read
    return tables, sessions


def _charger_kw(sessions: pd.DataFrame) -> tuple[float, float]:
    """A rating, raised so that no need is cut for a small excess, and the fastest session's kW."""
    kw, usual = estimates.charger_kw(sessions), sessions[~estimates.implausible(sessions)]
    fastest_kw = float((usual["kwh"] / estimates.stay_hours(usual)).max())
    return round_up(fastest_kw) if kw < fastest_kw <= _SLACK * kw else kw, fastest_kw


def _slower_ports(sessions: pd.DataFrame) -> dict[str, float]:
    """Without charging times, the ports at which all are slower."""
    if "port" not in sessions or "charging_hours" in sessions:
        return {}
    most_kw, found = _charger_kw(sessions)[0], {}
    for port, own in sessions.groupby("port"):
        kw, fastest_kw = _charger_kw(own)
        if len(own) >= _PORT_SESSIONS and fastest_kw <= kw < most_kw / _SLACK:
            found[str(port)] = kw
    return found


def _hardware(
    sessions: pd.DataFrame, series: Mapping[str, Any], ports: Mapping[str, float]
) -> Iterator[str]:
    kw, fastest_kw = _charger_kw(sessions)
    why = f"the fastest session averaged {fastest_kw:,.1f} kW over its stay"
    if rated := "max_kw" in sessions and sessions["max_kw"].notna().any():
        why += f", and the highest max_kw is {sessions['max_kw'].max():,.1f}"
    if "charging_hours" in sessions:
        why += ". Each car's own power follows from its charging time"
    elif not rated:
        cars = "Every car at a port that is not under [port_kw]" if ports else "Every car"
        why += f". {cars} is taken to draw this, so savings may be overstated"
    yield _line("charger_kw", kw, why)
    sessions = sessions[~estimates.implausible(sessions)]
    least_kw = estimates.least_peak_kw(sessions)
    yield _line("grid_kw", np.inf, f"no cap. The cars have drawn at least {least_kw:,.1f} kW")
    yield _line("efficiency", 1.0, "the sessions' energy was metered at the plug")
    if "irradiance" in series:
        yield _line("pv_kw", _PV_KW, "a placeholder for the panels' output at 1,000 W/m2")
    yield '# network = "wiring.toml"'


def _money(
    series: Mapping[str, Any], tariff: str | None, zone: str, demand: float | None
) -> Iterator[str]:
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
    unknown = (
        "no monthly charge for each kW of the peak. With one, draft again with --demand-charge"
    )
    yield _line("demand_eur_per_kw", demand or 0, unknown * (demand is None))
    # A kWh costs most where it raises the month's peak for one step alone.
    penalty = round_up(max(1.0, 3 * highest) + (demand or 0) / Station().step_hours)
    yield _line("unmet_eur_per_kwh", penalty, "so high that it pays to deliver every kWh")
    local = (s if s.attrs.get("typical_year") else s.tz_convert(zone) for s in series.values())
    if (minutes := min(map(estimates.change_minutes, local), default=60)) < 60:
        yield _line("price_minutes", max(minutes, min(PRICE_MINUTES)))


def _splits(first: date, last: date) -> Iterator[str]:
    """A fifth of the whole months each for `val` and `test`, or with too few a hint in days."""
    starts = [day.date() for day in pd.date_range(first, last + timedelta(1), freq="MS")]
    count, months = (last - first).days + 1, max(round((len(starts) - 1) / 5), 1)
    if len(starts) > 2 * months and (starts[-1 - 2 * months] - first).days >= _LEAST_TRAIN_DAYS:
        mark, edges = "", [first, starts[-1 - 2 * months], starts[-1 - months], starts[-1]]
        yield "\n# val and test are whole months. evaluate scores test, unless you pass --split."
    elif count >= 5:
        mark, edges = "# ", [first + timedelta(count * fifths // 5) for fifths in (0, 3, 4, 5)]
        yield "\n# All days are scored as they are. To train an agent, name the splits, such as:"
    else:
        return
    yield f"{mark}[splits]"
    for name, start, end in zip(("train", "val", "test"), edges, edges[1:], strict=False):
        yield f'{mark}{name} = "{start}:{end - timedelta(1)}"'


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
