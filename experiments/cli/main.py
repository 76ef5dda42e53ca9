"""The `ev-gym` entry point. Command modules import nothing heavy until they run."""

import sys
from typing import Annotated

import typer

from ev_gym import __version__
from ev_gym._util.messages import show_warnings_once
from ev_gym.errors import EVGymError
from ev_gym.experiments.cli.dataset import dataset
from ev_gym.experiments.cli.evaluate import evaluate
from ev_gym.experiments.cli.fetch import fetch
from ev_gym.experiments.cli.init import init
from ev_gym.experiments.cli.inspect import inspect
from ev_gym.experiments.cli.leaderboard import leaderboard, suite
from ev_gym.experiments.cli.refit import compare, refit, stations
from ev_gym.experiments.cli.reproduce import reproduce
from ev_gym.experiments.cli.speed import speed
from ev_gym.experiments.cli.train import train
from ev_gym.experiments.cli.tune import tune

app = typer.Typer(
    help="A reinforcement-learning benchmark for EV charging.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(train)
app.command()(tune)
app.command()(evaluate)
app.command()(suite)
app.command()(dataset)
app.command()(speed)
app.add_typer(leaderboard, name="leaderboard")
app.add_typer(reproduce, name="reproduce")
data = typer.Typer(help="Inspect, fetch and refit data, and draft a site.", no_args_is_help=True)
app.add_typer(data, name="data")
data.command()(inspect)
data.command()(init)
data.add_typer(fetch, name="fetch")
data.command()(refit)
data.command()(compare)
data.command()(stations)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ev-gym {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line. A user's mistake is one line and a non-zero exit."""
    show_warnings_once()
    try:
        code = app(standalone_mode=False)
    except (EVGymError, OSError) as error:
        sys.exit(f"error: {' '.join(str(error).splitlines())}")
    except typer.Abort:
        sys.exit(130)
    except typer.TyperException as error:
        if message := " ".join(error.format_message().split()):
            print(f"error: {message} See --help.", file=sys.stderr)
        sys.exit(2)
    sys.exit(code if isinstance(code, int) else 0)
