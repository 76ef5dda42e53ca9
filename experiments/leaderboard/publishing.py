"""What the repository shows of its results: docs/results.md, the README's table, the picture."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ev_gym._util.files import write_text
from ev_gym.errors import OptionError
from ev_gym.experiments.leaderboard import formats, results, wording
from ev_gym.experiments.leaderboard.board import (
    CORE,
    FAMILIES,
    SITES,
    Board,
    Entry,
    Row,
    Suite,
    TaskTable,
    write_summary,
)
from ev_gym.experiments.leaderboard.formats import escape
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.leaderboard.ranking import board_of
from ev_gym.experiments.leaderboard.wording import LOWEST_SCORE
from ev_gym.experiments.plots.saving import save_figure
from ev_gym.experiments.tables import number
from ev_gym.registry import ANY

HEADLINE = re.compile(r"(?<=<!-- leaderboard -->\n).*?(?=<!-- /leaderboard -->)", re.DOTALL)
"""The part of the README that holds the headline table."""
_SITE = "|".join(SITES)
_GREY = "#666666"
_METHODS = {
    "gradients": ("learned from the simulator's gradients", "#d95f02"),
    "rewards": ("learned from rewards", "#1b9e77"),
    "imitation": ("learned by imitation", "#b8449b"),
    "model": ("MPC", "#2b6cb0"),
    "rule": ("rule", _GREY),
}
_LABEL_AT = 128


class _SectionPart(NamedTuple):
    """What one `table` gives to a section of the results page."""

    table: TaskTable
    label: str
    facts: str
    columns: list[wording.Column]


def checkout() -> Path:
    """The repository that this package runs from."""
    root = results.PUBLISHED.parents[1]
    if results.PUBLISHED.parent.name != "experiments" or not (root / "pyproject.toml").is_file():
        raise OptionError(
            "Publishing writes into ev-gym's repository, and this ev-gym is installed: use "
            "`ev-gym leaderboard run` or `add`, or install a clone with `pip install -e .`."
        )
    return root


def publish(jobs: Iterable[Job], folder: Path, root: Path) -> Board:
    """Drop the results that are not among `jobs`, and write the summary and the docs."""
    wanted = {folder / job.path for job in jobs}
    for path in (*results.files(folder), *folder.glob("*/.partial-*")):
        if path not in wanted:
            path.unlink()
    board = board_of(results.read_all(folder))
    write_summary(folder, board)
    write_text(root / "docs" / "results.md", results_page(board))
    if board.suite:
        readme = root / "README.md"
        if readme.is_file() and HEADLINE.search(text := readme.read_text(encoding="utf-8")):
            write_text(readme, HEADLINE.sub(lambda _: formats.headline(board), text))
        save_figure(picture(board), root / "docs" / "img" / "leaderboard.png")
    return board


def results_page(board: Board) -> str:
    """The suites, and then each task with both sites side by side. The rows must hold results."""
    stored = [each for table in board.tables for row in table.rows for each in row.results]
    versions = ", ".join(sorted({each.versions.get("ev-gym", "unknown") for each in stored}))
    processors = ", ".join(sorted({each.processor for each in stored}))
    blocks = [
        "# Results",
        f"`ev-gym leaderboard publish` wrote this page from `experiments/results/`, with ev-gym "
        f"{versions}. Times are for one core ({escape(processors)}). [The rules](rules.md) say "
        "what a row may use, and [the leaderboard](leaderboard.md) explains the statistics. "
        "`ev-gym leaderboard --output board.html` gives every column of every table.",
        wording.LEGEND,
    ]
    for suite in board.suites:
        blocks += _suite(suite)

    tasks: dict[str, list[TaskTable]] = defaultdict(list)
    for table in sorted(board.tables, key=_place):
        tasks[_task(table) + " (apart)" * bool(table.remark)].append(table)
    shifts: list[TaskTable] = []
    stations: list[TaskTable] = []
    for title, tables in tasks.items():
        plain = tables[0].env_id in FAMILIES["Plain"]
        if tables[0].env_id in (*CORE, ANY) and (tables[0].split == "test" or not plain):
            blocks += _side_by_side(title, tables)
        else:
            (shifts if plain else stations).extend(tables)
    blocks += _scores_alone("The plain ids in other periods", shifts)
    blocks += _scores_alone("Other stations", stations)
    return "\n\n".join(blocks) + "\n"


def _place(table: TaskTable) -> tuple[bool, int]:
    """The core suite's tables come first, in its order."""
    family = CORE.index(table.env_id) // len(SITES) if table.env_id in CORE else len(CORE)
    return table.split != "test" or bool(table.options), family


def _task(table: TaskTable) -> str:
    """A table's title without its site."""
    return re.sub(rf"^EVStation-(?:{_SITE})-?(\w*)-v0", lambda m: m[1] or "Plain", table.title)


def _site(table: TaskTable) -> str:
    return found[0] if (found := re.search(f"{_SITE}|Any", table.env_id)) else table.env_id


def _suite(suite: Suite) -> list[str]:
    blocks = []
    if suite.entrants:
        columns = [wording.MEAN, *wording.differences(suite), wording.EXCESS]
        columns += wording.by_part(suite)
        words = escape(" ".join((wording.facts(suite), *wording.notes(suite))))
        blocks += [f"## {suite.title}", words, formats.grid(columns, suite.entrants)]
    time = wording.Column(
        "ms per decision", lambda r: number(fmean(m.ms_per_decision for m in r.members.values()), 2)
    )
    return [
        *blocks,
        f"### What each policy used on the {suite.name} suite",
        "Training is that of one set of weights. Figures are means over the policy's tasks.",
        formats.grid(
            [*wording.USED, time], [row for row in suite.rows if "trained_on" not in row.policy]
        ),
    ]


def _side_by_side(title: str, tables: Sequence[TaskTable]) -> list[str]:
    parts = []
    for table in tables:
        score = replace(wording.SCORE, heading=f"{_site(table)} score")
        last = (
            [*wording.by_station(table), wording.UNMET] if table.stations else wording.bill(table)
        )
        columns = [score, *wording.differences(table), wording.EXCESS, *last]
        parts.append(_SectionPart(table, _site(table), wording.facts(table), columns))
    return _section(title, parts)


def _scores_alone(title: str, tables: Sequence[TaskTable]) -> list[str]:
    parts = []
    for table in tables:
        label = f"{_site(table)} {_task(table).removeprefix('Plain, ')}"
        gap = f"The gap is {number(table.gap_percent, 1)}% of FCFS's objective."
        parts.append(_SectionPart(table, label, gap, [replace(wording.SCORE, heading=label)]))
    return _section(title, parts) if parts else []


def _section(title: str, parts: Sequence[_SectionPart]) -> list[str]:
    """A table with a line for each policy, best first, and the notes on each of its `parts`."""
    named: dict[str, dict[int, Row]] = defaultdict(dict)
    for at, part in enumerate(parts):
        for row in part.table.rows:
            named[re.sub(rf" from ({_SITE})$", " from the other site", row.name)][at] = row

    def mean_score(name: str) -> float:
        scores = [row.score for row in named[name].values() if not row.error]
        return round(fmean(scores), 1) if scores else -math.inf

    columns = [(at, column) for at, part in enumerate(parts) for column in part.columns]
    body = (
        [
            escape(name),
            *(c.text(named[name][at]) if at in named[name] else "-" for at, c in columns),
        ]
        for name in sorted(named, key=mean_score, reverse=True)
    )
    notes = (
        f"- **{escape(part.label)}.** {escape(' '.join((part.facts, *wording.notes(part.table))))}"
        for part in parts
    )
    head = ["Policy", *(column.heading for _, column in columns)]
    return [f"## {escape(title)}", formats.markdown_table(head, body), "\n".join(notes)]


def picture(board: Board) -> Figure:
    """A panel for the suite's mean, if it has one, and one for each kind of id in `board`."""
    suite = formats.suite_of(board)
    rows, means = formats.candidates(suite), int(bool(suite.entrants))
    families = {"Any": (ANY,), **suite.families}
    families = {name: ids for name, ids in families.items() if set(ids) & set(suite.ids)}
    whole = "Mean of the eight ids" if suite.name == "core" else "Mean of Any and Garage"
    figure = Figure(figsize=(10, 1.5 + 0.27 * len(rows)), layout="constrained", dpi=130)
    widths = [2.3] * means + [1] * len(families)
    panels = figure.subplots(1, len(widths), sharey=True, squeeze=False, width_ratios=widths)[0]
    for axes, title in zip(panels, [whole] * means + [*families], strict=True):
        axes.set(xlim=(LOWEST_SCORE - 5, 106), ylim=(len(rows) - 0.5, -0.5), xticks=(0, 50, 100))
        axes.set_title(title, fontsize=10)
        axes.grid(axis="x", color="0.85")
        axes.tick_params(length=0, labelsize=9)
        axes.spines[:].set_visible(False)
        for y in range(0, len(rows), 2):
            axes.axhspan(y - 0.5, y + 0.5, color="0.96", lw=0, zorder=0)
    panels[0].set_yticks(range(len(rows)), [row.name for row in rows], parse_math=False)
    figure.suptitle(f"Scores on {suite.split}, with 95% intervals", fontsize=11)

    for y, row in enumerate(rows):
        colour = _METHODS.get(row.method or "", ("", "black"))[1]
        if means:
            _mark(panels[0], y, row, colour, "|")
            label = "failed" if row.error else number(row.score, 1)
            panels[0].text(_LABEL_AT, y, label, ha="right", va="center", color=colour, fontsize=9)
            panels[0].set_xlim(right=_LABEL_AT + 2)
            if row.name == suite.opponent:
                panels[0].axvline(row.score, color=_GREY, ls=":", lw=1)
        for axes, ids in zip(panels[means:], families.values(), strict=True):
            styles = ((-0.2, "o", colour), (0.2, "o", "white")) if ids[1:] else ((0, "|", None),)
            for task, (shift, marker, fill) in zip(ids, styles, strict=True):
                if task in row.members:
                    _mark(axes, y + shift, row.members[task], colour, marker, fill)

    drawn = (_METHODS[method] for method in _METHODS if any(r.method == method for r in rows))
    keys = [Line2D([], [], color=colour, lw=4, label=label) for label, colour in drawn]
    for site, fill in zip(SITES, (_GREY, "white"), strict=True):
        keys.append(Line2D([], [], color=_GREY, ls="", marker="o", ms=4, mfc=fill, label=site))
    if suite.opponent:
        keys.append(Line2D([], [], color=_GREY, ls=":", label="best non-learner"))
    figure.legend(handles=keys, loc="outside lower center", ncols=8, frameon=False, fontsize=8)
    return figure


def _mark(
    axes: Axes, y: float, row: Entry, colour: str, marker: str, fill: str | None = None
) -> None:
    """A score below the scale is an arrow at its edge."""
    if not math.isfinite(row.score):
        return
    ends = [max(end, LOWEST_SCORE) for end in (row.score_low, row.score_high)]
    axes.plot(ends, [y, y], color=colour, lw=3 if fill else 7, alpha=0.45, solid_capstyle="butt")
    marker = "<" if row.score < LOWEST_SCORE else marker
    size = 10 if marker == "|" else 4
    axes.plot(max(row.score, LOWEST_SCORE), y, marker, color=colour, mfc=fill or colour, ms=size)
