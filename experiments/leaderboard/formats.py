"""A board as Markdown, CSV, LaTeX, JSON or the README's headline table.

A policy's name stays text in each.
"""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

from ev_gym.errors import OptionError
from ev_gym.experiments.leaderboard import wording
from ev_gym.experiments.leaderboard.board import (
    CORE,
    FAMILIES,
    SITES,
    STATION_SCORES,
    Board,
    Entry,
    Suite,
    SuiteRow,
    TaskTable,
    as_json,
)
from ev_gym.experiments.leaderboard.jobs import NOT_LEARNED, UNSTATED
from ev_gym.experiments.leaderboard.wording import Column, visible
from ev_gym.experiments.tables import number

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # or a line break before them would take them
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}
_ALWAYS_IN_HEADLINE = (wording.REFERENCE, "llf", "fcfs")
_HEADLINE_LEGEND = (
    "The table has the best policy of each method: a rule, a model (MPC), learning from rewards "
    "alone, or learning from the simulator's gradients. Brackets hold 95% intervals, and the "
    "difference is paired."
)
_KNOWN_PRICES = {"price_model": "known"}
_OF_ANY_ALONE = ("score_low", "score_high", "margin", "margin_low", "margin_high", *STATION_SCORES)


def sections(board: Board) -> list[TaskTable | Suite]:
    """What a board shows: each suite of which some policy has all, and then its tables."""
    return [*(suite for suite in board.suites if suite.entrants), *board.tables]


def legend(board: Board) -> str:
    """What the columns of a board mean."""
    return f"{wording.LEGEND} {wording.RISK_LEGEND}" if board.tables else wording.LEGEND


def markdown(board: Board) -> str:
    """The legend, and a Markdown section for each table."""
    blocks = [legend(board)]
    for table in sections(board):
        blocks += [f"## {escape(table.title)}", escape(wording.facts(table))]
        blocks += [
            grid(wording.columns(table), wording.rows(table)),
            *map(escape, wording.notes(table)),
        ]
    return "\n\n".join(blocks) + "\n"


def escape(text: str) -> str:
    """Text that Markdown shows as it is. An interval's brackets can make no link, and stay."""
    marks = r"[\\`*_\[\]<>|&~$#@]|:(?!\s|\d{4}-)|(?<=www)\."
    pattern = rf"(?<= )(\[-?[\d,]+\.\d, -?[\d,]+\.\d\])(?=[.,])|{marks}"
    return re.sub(pattern, lambda found: found[1] or f"\\{found[0]}", visible(text))


def grid(columns: Sequence[Column], rows: Iterable[Entry]) -> str:
    """A Markdown table of these `columns` of `rows`, after their names."""
    lines = ([escape(row.name), *(column.text(row) for column in columns)] for row in rows)
    return markdown_table(["Policy", *(column.heading for column in columns)], lines)


def markdown_table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table with the headings `head`, of `rows` that are already escaped."""
    rule = ["---", *["--:"] * (len(head) - 1)]
    return "\n".join(f"| {' | '.join(line)} |" for line in (map(escape, head), rule, *rows))


def json_text(board: Board) -> str:
    """The list of a board's tables, or the suite of a board that has nothing else."""
    return json.dumps(as_json(board.tables or board.suite), indent=2) + "\n"


def matrix(suite: Suite, row: SuiteRow) -> list[list[float]] | None:
    """A row's scores as rliable takes them: runs × tasks, with 0 for FCFS and 1 for the oracle.

    The columns are the suite's `parts`, so that the matrix's mean is the suite's score. It is None
    unless the row has as many runs on each task.
    """
    runs, *others = {len(row.scores.get(task, ())) for task in suite.tasks}
    if row.error or others or not runs:
        return None
    return [
        [fmean(row.scores[task][run] for task in part) / 100 for part in suite.parts.values()]
        for run in range(runs)
    ]


def rliable(board: Board) -> str:
    """JSON of the parts as `tasks`, each row's `matrix` in `scores`, and the rows with none."""
    suite = suite_of(board)
    found = {row.name: matrix(suite, row) for row in suite.rows}
    content = {
        "tasks": list(suite.parts),
        "scores": {name: each for name, each in found.items() if each},
        "left_out": [name for name, each in found.items() if not each],
    }
    return json.dumps(as_json(content)) + "\n"


def spreadsheet(board: Board) -> str:
    """CSV with a line for each policy. Its first columns say which table the line is from."""
    lines = []
    for at, table in enumerate(board.tables, 1):
        head = {"table": at} | as_json(table)
        rows = head.pop("rows")
        head["options"] = " ".join(f"{name}={value}" for name, value in table.options.items())
        lines += [head | row for row in rows]
    if (suite := board.suite) and not lines:
        for row in suite.rows:
            line = as_json(row) | as_json({task: row.score_on(task) for task in suite.tasks})
            alone = line.pop("generated") or {}
            del line["scores"]
            figures = _OF_ANY_ALONE if suite.name == "transfer" else ()
            lines.append(line | {f"any_{name}": alone.get(name) for name in figures})
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(lines[0])
    writer.writerows([_cell(value) for value in line.values()] for line in lines)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, list):
        return " ".join(map(str, value))
    if not isinstance(value, str):
        return value
    return re.sub(r"(^|;)(?=\s*[=+\-@])", r"\1'", visible(value))


def latex(board: Board) -> str:
    """A `table*` for each table. It needs the packages booktabs and graphicx."""
    blocks = [r"% Needs \usepackage{booktabs,graphicx}"]
    for table in sections(board):
        columns = wording.columns(table)
        caption = " ".join((f"{table.title}.", wording.facts(table), *wording.notes(table)))
        head = " & ".join(["Policy", *(_tex(column.heading) for column in columns)])
        rows = [
            [_tex(row.name), *(re.sub(r"-(?=\d)", "$-$", c.text(row)) for c in columns)]
            for row in wording.rows(table)
        ]
        lines = (
            r"\begin{table*}",
            rf"\caption{{{_tex(caption)}}}",
            rf"\resizebox{{\linewidth}}{{!}}{{\begin{{tabular}}{{l{'r' * len(columns)}}}",
            r"\toprule",
            rf"{head} \\",
            r"\midrule",
            *(rf"{{}}{' & '.join(row)} \\" for row in rows),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table*}",
        )
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"


def _tex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(mark, mark) for mark in visible(text)))


def suite_of(board: Board) -> Suite:
    """The board's first suite that has a row. Raises `OptionError` if there is none."""
    if not (suite := next((each for each in board.suites if each.rows), None)):
        raise OptionError(
            f"This output is of the core suite on test: include one of {', '.join(CORE)}."
        )
    return suite


def candidates(suite: Suite) -> list[SuiteRow]:
    """The rows that have a mean, and a user's own. If none has a mean, those of any task."""
    entrants = {row.name for row in suite.entrants}
    return [
        row
        for row in suite.rows
        if row.name in entrants or ("trained_on" not in row.policy and (_own(row) or not entrants))
    ]


def _own(row: SuiteRow) -> bool:
    is_name = row.policy.replace("-", "").isalnum()
    return row.name != row.policy or row.method in (None, UNSTATED) or not is_name


def headline(board: Board) -> str:
    """For each suite, a table of the best policy of each method and a few others, and who leads."""
    text = _headline(first := suite_of(board), _with_known_prices(board))
    if (second := board.transfer) and second is not first and second.entrants:
        text += f"\n### {second.title}\n\n{_headline(second, [])}"
    return text


def _headline(suite: Suite, last_words: Sequence[str]) -> str:
    rows, columns = candidates(suite), [wording.METHOD, *wording.by_part(suite)]
    words = [f"Scores on {suite.split} at {' / '.join(SITES)}."]
    words = words if suite.name == "core" else [wording.facts(suite)]
    if suite.entrants:
        best = {row.method: row for row in reversed(suite.entrants) if not row.error}.values()
        rows = [
            row for row in rows if row in best or row.policy in _ALWAYS_IN_HEADLINE or _own(row)
        ]
        columns += [wording.MEAN, wording.MARGIN]
        words += [_HEADLINE_LEGEND, *wording.notes(suite)]
    return f"{grid(columns, rows)}\n\n{escape(' '.join((*words, *last_words)))}\n"


def _with_known_prices(board: Board) -> list[str]:
    """The plain ids hide prices that a market publishes, and readers should know what that does."""
    found = {t.env_id: t for t in board.tables if (t.split, t.options) == ("test", _KNOWN_PRICES)}
    scores = [
        row.score
        for env_id in FAMILIES["Plain"]
        for row in (found[env_id].rows if env_id in found else ())
        if row.name == "mpc" and row.method in NOT_LEARNED and math.isfinite(row.score)
    ]
    if len(scores) != len(SITES):
        return []
    shown = " / ".join(number(each, 1) for each in scores)
    return [
        f"With the day-ahead prices known, as in practice, mpc scores {shown} on the plain ids."
    ]
