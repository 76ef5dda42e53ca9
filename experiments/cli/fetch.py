"""`ev-gym data fetch`: the paper's inputs from their publishers. The defaults are the paper's."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ev_gym.experiments.cli.flags import FlagGroup, flag, with_flag_groups
from ev_gym.experiments.cli.output import JsonFlag, print_json

fetch = typer.Typer(help="Download the paper's inputs from their publishers.", no_args_is_help=True)


@dataclass(frozen=True)
class _Download:
    """The flags that all downloads have."""

    overwrite: Annotated[bool, flag("Replace the file if it exists.", "--overwrite")] = False
    url: Annotated[str | None, flag("Another address than the publisher's.")] = None
    timeout: Annotated[float, flag("Seconds for which the server may be silent.")] = 60.0
    retries: Annotated[int, flag("How often a failed request is repeated.")] = 5
    as_json: JsonFlag = False

    def run(self, kind: str, download: Callable[..., None], file: Path, *what: object) -> None:
        """Show the progress, and read the file back, so that a fault in it shows now."""
        from ev_gym.data.fetch.web import Patience, log
        from ev_gym.data.readers import read_any

        patience = Patience(timeout_s=self.timeout, retries=self.retries)
        handler, level = logging.StreamHandler(), log.level
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            download(file, *what, url=self.url, overwrite=self.overwrite, patience=patience)
        finally:
            log.removeHandler(handler)
            log.setLevel(level)
        count, unit = len(read_any(file, kind)), "sessions" if kind == "sessions" else "hours"
        if self.as_json:
            print_json({"file": str(file), "kind": kind, unit: count})
        else:
            print(f"Wrote {count:,} {unit} to {file}")


DownloadFlags = Annotated[_Download, FlagGroup(_Download)]


def _out(default: str) -> Any:
    return typer.Option(help="The file to write.", show_default=default)


@fetch.command()
@with_flag_groups
def sessions(
    site: Annotated[str, flag("caltech, jpl or office001.")] = "caltech",
    first: Annotated[str, flag("The first local day of arrival.")] = "2018-04-01",
    last: Annotated[str, flag("The last, included.")] = "2019-12-31",
    out: Annotated[Path | None, _out("sessions_SITE.json")] = None,
    *,
    download: DownloadFlags,
) -> None:
    """Charging sessions from ACN-Data. Put your token in ACN_API_TOKEN."""
    from ev_gym.data.fetch import fetch_sessions

    out = out or Path(f"sessions_{site}.json")
    download.run("sessions", fetch_sessions, out, site, first, last)


@fetch.command()
@with_flag_groups
def prices(
    country: Annotated[str, flag("A European country, in English.")] = "Spain",
    out: Annotated[Path | None, _out("prices_COUNTRY.csv")] = None,
    *,
    download: DownloadFlags,
) -> None:
    """Hourly day-ahead prices from Ember, for all the years that it has."""
    from ev_gym.data.fetch import fetch_prices

    out = out or Path(f"prices_{''.join(filter(str.isalpha, country.lower()))}.csv")
    download.run("prices", fetch_prices, out, country)


@fetch.command()
@with_flag_groups
def irradiance(
    latitude: Annotated[float, flag("Degrees north.")] = 40.4168,
    longitude: Annotated[float, flag("Degrees east.")] = -3.7038,
    first_year: Annotated[int, flag("The first year.")] = 2018,
    last_year: Annotated[int, flag("The last, included.")] = 2020,
    slope: Annotated[float, flag("Degrees from the horizontal.")] = 36.0,
    azimuth: Annotated[float, flag("0 is south, 90 west and -90 east.")] = 0.0,
    out: Annotated[Path, flag("The file to write.")] = Path("irradiance.json"),
    *,
    download: DownloadFlags,
) -> None:
    """Hourly irradiance on the panels' plane from PVGIS, by default in Madrid."""
    from ev_gym.data.fetch import fetch_irradiance

    on_plane = partial(fetch_irradiance, slope=slope, azimuth=azimuth)
    download.run("irradiance", on_plane, out, latitude, longitude, first_year, last_year)
