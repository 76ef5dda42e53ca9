"""What the leaderboard's commands print and write: the board, and the progress of its runs."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer
from rich.progress import TaskID

from ev_gym._util.files import write_text
from ev_gym.errors import EVGymError, OptionError
from ev_gym.experiments.cli.flags import FlagGroup, flag
from ev_gym.experiments.cli.output import JsonFlag, console, progress_bar
from ev_gym.experiments.leaderboard import formats, page, wording
from ev_gym.experiments.leaderboard.board import Board, Entry
from ev_gym.experiments.leaderboard.results import JobResult
from ev_gym.experiments.plots import saving
from ev_gym.experiments.tables import text_table

if TYPE_CHECKING:
    from ev_gym.experiments.leaderboard.executors import Executor
    from ev_gym.experiments.leaderboard.runner import RunPlan

_FORMATS: dict[str, Callable[[Board], str]] = {
    "markdown": formats.markdown,
    "csv": formats.spreadsheet,
    "latex": formats.latex,
    "html": page.page,
    "json": formats.json_text,
    "headline": formats.headline,
    "rliable": formats.rliable,
}
_SUFFIXES = {".md": "markdown", ".csv": "csv", ".tex": "latex", ".html": "html", ".json": "json"}
_NAMES = ", ".join(_FORMATS)
_ENDINGS = ", ".join((*_SUFFIXES, *saving.SUFFIXES))


@dataclass(frozen=True)
class Output:
    """Where a board goes. Each field is a flag, and is checked before any work is done."""

    form: Annotated[str | None, flag(f"Print {_NAMES}.", "--format", metavar="NAME")] = None
    files: Annotated[
        list[Path] | None, flag(f"Also write {_ENDINGS}. Repeatable.", "--output", metavar="FILE")
    ] = None
    as_json: JsonFlag = False

    def __post_init__(self) -> None:
        if self.form not in (None, *_FORMATS):
            raise OptionError(f"Unknown format {self.form!r}: use one of {_NAMES}.")
        if self.as_json and self.form not in (None, "json"):
            raise OptionError("--json and --format both say what to print: leave out one.")
        for path in self.files or ():
            if path.suffix.lower() not in (*_SUFFIXES, *saving.SUFFIXES):
                raise OptionError(f"Cannot write a board into {path}: end it with {_ENDINGS}.")

    @property
    def needs_results(self) -> bool:
        """Whether a summary will not do: it has no curves or days, and only the whole suite."""
        drawn = any(path.suffix.lower() in (".html", *saving.SUFFIXES) for path in self.files or ())
        return drawn or self.form in ("html", "headline", "rliable")

    def write(self, board: Board) -> None:
        """Print the board and write the files, whether or not anyone reads what is printed."""
        form = "json" if self.as_json else self.form
        _emit(_for_terminal(board) if form is None else _FORMATS[form](board), sys.stdout)
        for path in self.files or ():
            if form := _SUFFIXES.get(path.suffix.lower()):
                write_text(path, _FORMATS[form](board))
            else:
                from ev_gym.experiments.leaderboard.publishing import picture

                saving.save_figure(picture(board), path)
            say(f"Wrote {path}")


OutputFlags = Annotated[Output, FlagGroup(Output)]


def _emit(text: str, stream: TextIO) -> None:
    """Write `text`. Once the stream's reader has left, as `head` does, all else goes nowhere."""
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def say(line: str) -> None:
    """Write one line to standard error."""
    _emit(f"{wording.visible(line)}\n", sys.stderr)


def _for_terminal(board: Board) -> str:
    """In a narrow terminal, columns are left out and named, so that no number is cut."""
    out, hidden = console(), set()
    with out.capture() as captured:
        for table in formats.sections(board):
            columns, rows = wording.columns(table), wording.rows(table)
            for column in sorted(columns, key=lambda each: -each.weight)[:1:-1]:
                if _width(rows, columns) > out.width:
                    columns.remove(column)
                    hidden.add(column.heading)
            grid = text_table(
                ["Policy", *(_two_lines(column.heading) for column in columns)],
                ([row.name, *(column.text(row) for column in columns)] for row in rows),
            )
            out.print(wording.visible(table.title), style="bold")
            out.print(wording.visible(wording.facts(table)), "", grid, sep="\n")
            out.print(*map(wording.visible, wording.notes(table)), "", sep="\n")
        out.print(formats.legend(board))
        if hidden:
            out.print(f"Widen the terminal or use --format to see: {', '.join(sorted(hidden))}.")
    return captured.get()


def _two_lines(heading: str) -> str:
    heading = wording.visible(heading)
    return heading if heading.startswith("vs") else "\n".join(heading.rsplit(" ", 1))


def _width(rows: Sequence[Entry], columns: Sequence[wording.Column]) -> int:
    texts = [[*_two_lines(c.heading).split("\n"), *map(c.text, rows)] for c in columns]
    names = min(max(len("Policy"), *(len(row.name) for row in rows)), 26)
    return 1 + names + sum(2 + max(map(len, column)) for column in texts)


def carry_out(plan: "RunPlan", executor: "Executor") -> list[JobResult]:
    """Run with bars on a terminal, and a line for each finished job anywhere."""
    from ev_gym.experiments.leaderboard import runner

    with progress_bar() as bar:
        task = bar.add_task("Runs", total=len(plan.jobs))
        workers: dict[int, TaskID] = {}

        def advance(process: int, label: str, done: int, total: int) -> None:
            if process not in workers:
                workers[process] = bar.add_task("")
            show = bar.update if done else bar.reset
            show(workers[process], description=wording.visible(label), completed=done, total=total)

        def report(result: JobResult | None, done: int, total: int) -> None:
            bar.update(task, completed=done)
            if result is None:
                say(f"{done} of {total} runs are already in {plan.folder}.")
            else:
                failure = f" failed: {result.error}" if result.error else ""
                say(f"{done}/{total} {result.job}{failure}")

        return runner.run(plan, replace(executor, progress=advance), report)


def preview(plan: "RunPlan") -> None:
    """Print what `carry_out` would play. Raises `EVGymError` if a policy cannot be made."""
    from ev_gym.experiments.leaderboard import runner

    print(f"{len(plan.jobs) - len(plan.pending)} of {len(plan.jobs)} runs are done. To play:")
    for task, known in plan.references.items():
        names = dict.fromkeys(each.job.name for each in plan.pending if each.job.task == task)
        print(f"{task}: {', '.join(names)}{'' if known else ' (and the references)'}")
    if refused := list(runner.refusals(plan)):
        print("These would fail:", *refused, sep="\n")
        raise EVGymError(f"{len(refused)} runs would fail: mend them, or take them off the list.")


def exit_if_failed(played: Iterable[JobResult]) -> None:
    """End the command with exit code 1 if one of the results holds an error."""
    if failed := sum(bool(each.error) for each in played):
        say(f"error: {failed} of the runs failed: the lines above give each cause.")
        raise typer.Exit(1)
