"""Where a leaderboard command sends its board: to the terminal, and into files."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self, TextIO

from ev_gym._util.files import write_text
from ev_gym.errors import OptionError
from ev_gym.experiments.cli.flags import flag
from ev_gym.experiments.cli.output import console
from ev_gym.experiments.leaderboard import cells, formats, headline, page
from ev_gym.experiments.leaderboard.board import Board, Entry
from ev_gym.experiments.plots import saving
from ev_gym.experiments.tables import text_table

_FORMATS: dict[str, Callable[[Board], str]] = {
    "markdown": formats.markdown,
    "csv": formats.spreadsheet,
    "latex": formats.latex,
    "html": page.page,
    "json": formats.json_text,
    "headline": headline.headline,
    "rliable": lambda board: formats.rliable(headline.suite_of(board)),
}
_SUFFIXES = {".md": "markdown", ".csv": "csv", ".tex": "latex", ".html": "html", ".json": "json"}
_ENDINGS = ", ".join((*_SUFFIXES, *saving.SUFFIXES))

OutputFormat = Annotated[
    str | None, flag(f"Print {', '.join(_FORMATS)}.", "--format", metavar="NAME")
]
OutputFiles = Annotated[
    list[Path] | None, flag(f"Also write {_ENDINGS}. Repeatable.", "--output", metavar="FILE")
]


@dataclass(frozen=True)
class Output:
    """The `form` in which a board is printed, or None for the terminal's, and its `files`."""

    form: str | None
    files: tuple[Path, ...]

    @classmethod
    def of(cls, form: str | None, files: list[Path] | None, as_json: bool) -> Self:
        """Check the flags, before any work is done."""
        if form not in (None, *_FORMATS):
            raise OptionError(f"Unknown format {form!r}: use one of {', '.join(_FORMATS)}.")
        if as_json and form not in (None, "json"):
            raise OptionError("--json and --format both say what to print: leave out one.")
        for path in files or ():
            if path.suffix.lower() not in (*_SUFFIXES, *saving.SUFFIXES):
                raise OptionError(f"Cannot write a board into {path}: end it with {_ENDINGS}.")
        return cls("json" if as_json else form, tuple(files or ()))

    @property
    def needs_results(self) -> bool:
        """Whether a summary will not do: it has no curves or days, and only the whole suite."""
        drawn = any(path.suffix.lower() in (".html", *saving.SUFFIXES) for path in self.files)
        return drawn or self.form in ("html", "headline", "rliable")

    def write(self, board: Board) -> None:
        """Print the board and write the files, whether or not anyone reads what is printed."""
        emit(_for_terminal(board) if self.form is None else _FORMATS[self.form](board), sys.stdout)
        for path in self.files:
            if form := _SUFFIXES.get(path.suffix.lower()):
                write_text(path, _FORMATS[form](board))
            else:
                from ev_gym.experiments.leaderboard import picture

                saving.save_figure(picture.draw(board), path)
            say(f"Wrote {path}")


def emit(text: str, stream: TextIO) -> None:
    """Write `text`. Once the stream's reader has left, as `head` does, all else goes nowhere."""
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def say(line: str) -> None:
    """Write one line to standard error."""
    emit(f"{cells.visible(line)}\n", sys.stderr)


def _for_terminal(board: Board) -> str:
    """In a narrow terminal, columns are left out and named, so that no number is cut."""
    out, hidden = console(), set()
    with out.capture() as captured:
        for table in formats.sections(board):
            columns, rows = cells.columns(table), cells.rows(table)
            for column in sorted(columns, key=lambda each: -each.weight)[:1:-1]:
                if _width(rows, columns) > out.width:
                    columns.remove(column)
                    hidden.add(column.heading)
            grid = text_table(
                ["Policy", *(_two_lines(column.heading) for column in columns)],
                ([row.name, *(column.text(row) for column in columns)] for row in rows),
            )
            out.print(cells.visible(table.title), style="bold")
            out.print(cells.visible(cells.facts(table)), "", grid, sep="\n")
            out.print(*map(cells.visible, cells.notes(table)), "", sep="\n")
        out.print(formats.legend(board))
        if hidden:
            out.print(f"Widen the terminal or use --format to see: {', '.join(sorted(hidden))}.")
    return captured.get()


def _two_lines(heading: str) -> str:
    heading = cells.visible(heading)
    return heading if heading.startswith("vs") else "\n".join(heading.rsplit(" ", 1))


def _width(rows: Sequence[Entry], columns: Sequence[cells.Column]) -> int:
    texts = [[*_two_lines(c.heading).split("\n"), *map(c.text, rows)] for c in columns]
    names = min(max(len(row.name) for row in rows), 26)
    return 1 + names + sum(2 + max(map(len, column)) for column in texts)
