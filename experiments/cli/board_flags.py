"""The flags that the leaderboard's commands share."""

from typing import TYPE_CHECKING, Annotated, Any

from typer.models import OptionInfo

from ev_gym.experiments.cli.flags import FlagGroup, env_flag, flag, split_flag
from ev_gym.experiments.leaderboard.jobs import INTERFACES, LEARNED, NOT_LEARNED, Selection

if TYPE_CHECKING:
    from ev_gym.experiments.leaderboard.executors import Executor

POLICY_HELP = (
    "As in `ev-gym evaluate`: module:attribute, trained weights, a built-in name with settings, "
    "or an SB3 .zip, which can run code. {seed} stands for each seed, and {env} for each id."
)
_PATTERN = "Repeatable, and * matches anything."
_METHODS = ", ".join((*NOT_LEARNED, *LEARNED))

Ids = Annotated[list[str] | None, env_flag(f"Only this id. {_PATTERN}")]
Splits = Annotated[list[str] | None, split_flag(f"Only this split. {_PATTERN}")]
Names = Annotated[list[str] | None, flag(f"Only this row. {_PATTERN}", "--policy", metavar="NAME")]
CheckedNames = Annotated[list[str], flag(f"The row. {_PATTERN}", "--policy", metavar="NAME")]
Redo = Annotated[bool, flag("Run the chosen rows even if they are done.", "--redo")]
Name = Annotated[str | None, flag("The row's name.", "--name", metavar="NAME")]
Seeds = Annotated[list[int] | None, flag("A training seed. Repeatable.", "--seed", metavar="N")]


def folder_flag(text: str) -> OptionInfo:
    """`--results FOLDER`, with the help `text`."""
    return flag(text, "--results", metavar="FOLDER")


def selection_of(env: Ids = None, split: Splits = None, policy: Names = None) -> Selection:
    """The rows that these flags select."""
    return Selection(tuple(env or ()), tuple(split or ()), tuple(policy or ()))


def _executor(
    jobs: Annotated[int, flag("How many processes to run in.", metavar="N")] = 1,
    cluster: Annotated[str | None, flag("Run on this Dask scheduler.", metavar="ADDRESS")] = None,
    timeout: Annotated[
        float | None, flag("Fail a policy whose run takes longer.", metavar="SECONDS")
    ] = None,
) -> "Executor":
    from ev_gym.experiments.leaderboard.executors import Executor

    return Executor(jobs, cluster, timeout)


def _declared(text: str, *names: str, metavar: str | None = None) -> OptionInfo:
    return flag(text, *names, metavar=metavar, panel="What your policy used (docs/rules.md)")


def _usage(
    method: Annotated[str | None, _declared(f"One of {_METHODS}.", metavar="NAME")] = None,
    interface: Annotated[
        str | None, _declared(f"One of {', '.join(INTERFACES)}.", metavar="NAME")
    ] = None,
    steps: Annotated[int | None, _declared("The steps of one training run.", metavar="N")] = None,
    cpu_seconds: Annotated[float | None, _declared("Its CPU time.", metavar="SECONDS")] = None,
    resampled: Annotated[
        bool | None, _declared("Whether it met resampled days.", "--resampled/--no-resampled")
    ] = None,
) -> dict[str, Any]:
    """The keys of a policy's entry in a description."""
    given = {"method": method, "interface": interface, "steps": steps}
    return given | {"cpu_seconds": cpu_seconds, "resampled": resampled}


SelectionFlags = Annotated[Selection, FlagGroup(selection_of)]
ExecutorFlags = Annotated["Executor", FlagGroup(_executor)]
UsageFlags = Annotated[dict[str, Any], FlagGroup(_usage)]
