"""`ev-gym data inspect`: what the environment would read from a file."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ev_gym.experiments.cli.data_options import column_roles
from ev_gym.experiments.cli.flags import flag, plot_flag
from ev_gym.experiments.cli.output import JsonFlag, console, print_json
from ev_gym.experiments.plots.saving import check_figure_path, save_figure

if TYPE_CHECKING:
    import pandas as pd


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file, zip archive or folder.")],
    as_json: JsonFlag = False,
    kind: Annotated[str | None, flag("sessions, prices, irradiance, load or solar.")] = None,
    timezone: Annotated[str | None, flag("The data's time zone.")] = None,
    day_first: Annotated[
        bool | None, flag("How to read 01/02/2024.", "--day-first/--month-first")
    ] = None,
    year_first: Annotated[bool, flag("24-03-13 starts with its year.", "--year-first")] = False,
    encoding: Annotated[str | None, flag("Such as cp932, in place of the detected one.")] = None,
    decimal: Annotated[str | None, flag("The decimal mark, '.' or ','.")] = None,
    unit: Annotated[str | None, flag("Such as Wh, SEK/kWh, kW/m2 or kW.")] = None,
    area: Annotated[str | None, flag("One of several areas, nodes, sheets or registers.")] = None,
    column: Annotated[
        list[str] | None,
        flag("The column of values, A+B for a meter's sum, or for sessions ROLE=NAME. Repeatable."),
    ] = None,
    stamps: Annotated[
        str | None, flag("Which end of their intervals the times mark.", metavar="start|end")
    ] = None,
    plot: Annotated[Path | None, plot_flag("the mean day")] = None,
) -> None:
    """Recognise a file of data, summarise what it holds, and show how it was read."""
    from ev_gym.data.readers import read_any
    from ev_gym.errors import DataWarning

    check_figure_path(plot)
    names = column or []
    columns = (
        {"value": names[0]} if len(names) == 1 and "=" not in names[0] else column_roles(names)
    )
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            data = read_any(
                file,
                kind,
                timezone=timezone,
                day_first=day_first,
                year_first=year_first,
                encoding=encoding,
                decimal=decimal,
                unit=unit,
                area=area,
                columns=columns,
                stamps=stamps,
            )
    finally:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=1)
    reading = data.attrs.pop("reading")
    summary = _summarise(data, next(value for what, value, _ in reading if what == "kind"))
    if plot:
        from ev_gym.experiments.plots.mean_day import draw

        save_figure(draw(data, summary["kind"], summary.get("unit", "")), plot)
    if as_json:
        messages = [str(warning.message) for warning in caught]
        found = [{"what": what, "value": value, "basis": basis} for what, value, basis in reading]
        print_json(summary | {"reading": found, "warnings": messages})
        return
    out = console()
    for name, value in summary.items():
        out.print(f"{name:<16}{round(value, 3) if isinstance(value, float) else value}")
    out.print("\nHow it was read (given by you, stated by the file, or inferred):")
    for what, value, basis in reading:
        out.print(f"{what:<18}{basis:<10}{value if value.isprintable() else repr(value)}")


def _summarise(data: "pd.DataFrame | pd.Series[float]", kind: str) -> dict[str, Any]:
    import pandas as pd

    if isinstance(data, pd.DataFrame):
        stays = (data["departure"] - data["arrival"]).dt.total_seconds() / 3600
        return {
            "kind": "sessions",
            **_span(pd.DatetimeIndex(data["arrival"])),
            "sessions": len(data),
            "total_kwh": round(float(data["kwh"].sum()), 9),
            "mean_stay_h": float(stays.mean()),
            "stated": int((data["stated_departure"].notna() | data["stated_kwh"].notna()).sum()),
            **({"ports": int(data["port"].nunique())} if "port" in data else {}),
            **({"max_kw": float(data["max_kw"].max())} if "max_kw" in data else {}),
        }
    times = pd.DatetimeIndex(data.index)
    currency = data.attrs.get("currency")
    by_kind: dict[str, tuple[str, dict[str, Any]]] = {
        "irradiance": ("W/m2", {"typical_year": "typical_year" in data.attrs}),
        "prices": (f"{currency or 'EUR'}/MWh", {"currency": currency}),
    }
    unit, more = by_kind.get(kind, ("kW", {}))
    return {
        "kind": kind,
        **_span(times),
        "hours": len(data),
        "missing_hours": (times[-1] - times[0]) // pd.Timedelta(hours=1) + 1 - len(data),
        "source_minutes": data.attrs["source_minutes"],
        "unit": unit,
        **{name: round(float(getattr(data, name)()), 9) for name in ("mean", "min", "max")},
        **more,
    }


def _span(times: "pd.DatetimeIndex") -> dict[str, str | None]:
    first, last = (
        f"{times[end].tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}" if len(times) else None
        for end in (0, -1)
    )
    return {"start_utc": first, "last_utc": last, "timezone": str(times.tz)}
