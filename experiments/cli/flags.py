"""The flags, and groups of flags, that commands share. Each goes into an `Annotated`."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer
from typer.models import OptionInfo

DEFAULT_ENV = "EVStation-Caltech-v0"


def flag(
    text: str, *names: str, metavar: str | None = None, panel: str | None = None
) -> OptionInfo:
    """A flag with the help `text`.

    Args:
        names: Its spellings. By default it is named after its parameter.
        metavar: What `--help` shows for its value.
        panel: The heading under which `--help` lists it.
    """
    info: OptionInfo = typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)
    return info


def env_flag(text: str) -> OptionInfo:
    """`--env ID`, with the help `text`."""
    return flag(text, "--env", metavar="ID")


def split_flag(text: str, name: str = "--split") -> OptionInfo:
    """`--split DAYS`, or another `name`, with the help `text`."""
    return flag(f"A split's name or FIRST:LAST. {text}", name, metavar="DAYS")


def plot_flag(what: str, default: str = "") -> OptionInfo:
    """`--plot FILE`, which draws `what`. `default` says what happens without it."""
    return flag(f"Draw {what} as .png, .svg or .pdf. {default}".strip(), "--plot", metavar="FILE")


Env = Annotated[str, env_flag("The environment's id, or a site's .toml file.")]
Options = Annotated[
    list[str] | None,
    flag("An option of gym.make, as in grid_kw=100. Repeatable.", "--option", metavar="NAME=VALUE"),
]


class FlagGroup(NamedTuple):
    """Marks a parameter whose value `make` builds. The flags are the parameters of `make`."""

    make: Callable[..., Any]


def with_flag_groups(
    command: Callable[..., None], **last: Callable[..., Any]
) -> Callable[..., None]:
    """Give a command the flags of each `FlagGroup`, in the place of the parameter that it marks.

    `last` names further parameters, each with its `make`, whose flags go after all others. A
    group's flag is left out if the command has a parameter of its name. The groups are made, and
    so checked, from the last to the first.
    """
    own = inspect.signature(command, eval_str=True).parameters
    makers = {
        name: mark.make
        for name, parameter in own.items()
        for mark in getattr(parameter.annotation, "__metadata__", ())
        if isinstance(mark, FlagGroup)
    } | last
    groups = {
        name: [each for each in inspect.signature(make).parameters.values() if each.name not in own]
        for name, make in makers.items()
    }
    flags = [
        each.replace(kind=each.KEYWORD_ONLY)
        for name in sorted(own, key=last.__contains__)
        for each in groups.get(name, [own[name]])
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in reversed(groups.items()):
            given[name] = makers[name](**{each.name: given.pop(each.name) for each in group})
        command(**given)

    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in flags}
    return run
