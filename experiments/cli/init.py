"""`ev-gym data init`: a site file, drafted from a station's data."""

import shlex
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ev_gym._util.files import write_text
from ev_gym.errors import DataWarning, EVGymError, OptionError
from ev_gym.experiments.cli.data_options import DataFlags
from ev_gym.experiments.cli.flags import FlagGroup, flag, with_flag_groups
from ev_gym.experiments.cli.output import console
from ev_gym.registry import is_site_file, options_of


@with_flag_groups
def init(
    sessions: Annotated[str, typer.Argument(metavar="SESSIONS", help="An export of sessions.")],
    out: Annotated[Path, flag("The site file to write.", metavar="FILE")] = Path("site.toml"),
    overwrite: Annotated[bool, flag("Replace that file if it exists.", "--overwrite")] = False,
    unit: Annotated[str | None, flag("Short for --sessions-unit.")] = None,
    column: Annotated[list[str] | None, flag("Short for --sessions-column.")] = None,
    demand_charge: Annotated[
        float | None, flag("A month's charge for each kW of the peak.", metavar="PER_KW")
    ] = None,
    *,
    data_flags: Annotated[DataFlags, FlagGroup(DataFlags)],
) -> None:
    """Draft a site file from a station's data. Every guess is marked in a comment."""
    if not is_site_file(str(out)):
        raise OptionError(f"A site file's name ends in .toml, and {out} does not: change --out.")
    if out.exists() and not overwrite:
        raise OptionError(f"{out} exists: choose another --out, or replace it with --overwrite.")

    from ev_gym.experiments.data.site_draft import draft
    from ev_gym.scenario.preparation import prepare

    flags = replace(
        data_flags,
        sessions=sessions,
        sessions_unit=unit or data_flags.sessions_unit,
        sessions_column=[*(column or ()), *(data_flags.sessions_column or ())] or None,
    )
    text = draft(flags.site_tables(), flags.timezone, out.parent, demand_charge)
    write_text(out, text)
    console().print(text, soft_wrap=True)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=DataWarning, module=r"ev_gym\.data\.")
            prepare(options_of(out))
    except EVGymError as error:
        warnings.warn(f"The site does not run yet. {error}", DataWarning, stacklevel=1)
    console(stderr=True).print(
        f"Wrote {out}. Check its guesses, then run: ev-gym evaluate --env {shlex.quote(str(out))}",
        soft_wrap=True,
    )
