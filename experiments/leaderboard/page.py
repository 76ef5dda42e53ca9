"""A board as one HTML page that needs no other file and no network.

Its SVG charts hold numbers and fixed words, and none of a user's text.
"""

import base64
import hashlib
import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ev_gym.experiments.leaderboard import formats, wording
from ev_gym.experiments.leaderboard.board import Board, Entry, Suite, TaskTable
from ev_gym.experiments.leaderboard.wording import LOWEST_SCORE, Column

WIDTH, HEIGHT = 260, 120
LEFT, RIGHT, TOP, BOTTOM = 38, 230, 8, 100
BAR = 150
_BEFORE_BAR = (wording.SCORE, wording.MEAN)


def page(board: Board) -> str:
    """The board as one HTML page that needs no network."""
    tables = formats.sections(board)
    style, script = (
        Path(__file__).with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".css", ".js")
    )
    own_script = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    allowed = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{own_script}'"
    links = [f'<a href="#t{at}">{_text(table.title)}</a>' for at, table in enumerate(tables)]
    lines = (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{allowed}">',
        f"<title>ev-gym leaderboard</title>\n<style>{style}</style>",
        f"<h1>ev-gym leaderboard</h1>\n<p>{formats.legend(board)} Click a heading to sort.</p>",
        f"<nav>{''.join(links)}</nav>",
        *(_section(table, at) for at, table in enumerate(tables)),
        f"<script>{script}</script>\n</html>\n",
    )
    return "\n".join(lines)


def _text(text: str) -> str:
    return html.escape(wording.visible(text))


def _section(table: TaskTable | Suite, at: int) -> str:
    columns = wording.columns(table, least_weight=0)
    head = "<th><button>Policy</button></th>" + "".join(
        f"<th><button>{_text(column.heading)}</button></th>" + "<td></td>" * (column in _BEFORE_BAR)
        for column in columns
    )
    lines = (
        f'<section id="t{at}">\n<h2>{_text(table.title)}</h2>',
        f"<p>{_text(wording.facts(table))}</p>",
        f'<div class="wide"><table><thead><tr>{head}</tr></thead><tbody>',
        *(_row(row, columns) for row in wording.rows(table)),
        "</tbody></table></div>",
        *(f"<p>{_text(note)}</p>" for note in wording.notes(table)),
        *(show(table, opened=at == 0) for show in (_curves, _days) if isinstance(table, TaskTable)),
        "</section>",
    )
    return "\n".join(lines)


def _row(row: Entry, columns: Sequence[Column]) -> str:
    parts = [f'<th scope="row" title="{_text(row.policy)}">{_text(row.name)}</th>']
    for column in columns:
        key = " data-words"
        if column.value:
            key = f' data-value="{value:.7g}"' if math.isfinite(value := column.value(row)) else ""
        parts.append(f"<td{key}>{_text(column.text(row))}</td>")
        if column in _BEFORE_BAR:
            parts.append(f"<td>{_score_bar(row.score, row.score_low, row.score_high)}</td>")
    return ('<tr class="failed">' if row.error else "<tr>") + "".join(parts) + "</tr>"


def _curves(table: TaskTable, opened: bool) -> str:
    found = {row.name: [each.curve for each in row.results if each.curve] for row in table.rows}
    figures = [(name, _curve_chart(curves)) for name, curves in found.items() if curves]
    return _gallery("Learning curves: the score on val, a line for each seed", figures, opened)


def _days(table: TaskTable, opened: bool) -> str:
    traces = {
        row.name: trace for row in table.rows if row.results and (trace := row.results[0].trace)
    }
    if not traces:
        return ""
    most_kw = max(max(trace["grid_kw"]) for trace in traces.values())
    figures = [(name, _day_chart(trace, most_kw)) for name, trace in traces.items()]
    day = next(iter(traces.values()))["day"]
    price = f"the price in {table.currency}/MWh" if table.currency else "the price of a MWh"
    title = f"One episode, from {day}: grid power in kW (area, left) and {price} (line, right)"
    return _gallery(title, figures, opened)


def _gallery(title: str, figures: Iterable[tuple[str, str]], opened: bool) -> str:
    body = "\n".join(
        f"<figure><figcaption>{_text(name)}</figcaption>{svg}</figure>" for name, svg in figures
    )
    start = f"<details{' open' * opened}><summary>{_text(title)}</summary>"
    return f'{start}<div class="gallery">\n{body}\n</div></details>' if body else ""


@dataclass(frozen=True)
class _Scale:
    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0
        return round(self.start + min(max(share, 0), 1) * (self.end - self.start), 1)


def _score_bar(score: float, low: float, high: float) -> str:
    """A score as a dot and its _score_bar as a bar, between rules at 0 and 100."""
    if not math.isfinite(score):
        return ""
    x = _Scale(LOWEST_SCORE, 100, 5, BAR - 5)
    marks = f'<path class="rule" d="M{x(0)} 0v16M{x(100)} 0v16"/>'
    if math.isfinite(low):
        marks += f'<path class="span" d="M{x(low)} 8H{x(high)}"/>'
    if score < LOWEST_SCORE:
        marks += '<path class="dot" d="M0 8l7-4v8z"/>'
    else:
        marks += f'<circle class="dot" cx="{x(score)}" cy="8" r="2.5"/>'
    return f'<svg width="{BAR}" height="16" aria-hidden="true">{marks}</svg>'


def _curve_chart(by_seed: Sequence[Sequence[Sequence[float]]]) -> str:
    """The score on `val` against training steps, a line for each seed."""
    steps = max(step for curve in by_seed for step, _ in curve)
    scores = [score for curve in by_seed for _, score in curve]
    low = min(0, 50 * math.floor(min(scores) / 50))
    if max(scores) > 0:  # the first checkpoints must not flatten the rest
        low = max(low, -100)
    x, y = _Scale(0, steps, LEFT, RIGHT), _Scale(low, 100, BOTTOM, TOP)
    marks = [
        f'<path class="curve" d="M{"L".join(f"{x(step)} {y(score)}" for step, score in curve)}"/>'
        for curve in by_seed
    ]
    ticks = (low, 100) if y(0) - y(100) < 12 else dict.fromkeys((low, 0, 100))
    marks += [_level(y(tick), f"{tick:,}") for tick in ticks]
    marks += [
        _label(LEFT, HEIGHT - 6, "0"),
        _label(RIGHT, HEIGHT - 6, f"{steps:,.0f} steps", "end"),
    ]
    return _svg(marks)


def _day_chart(trace: dict[str, Any], most_kw: float) -> str:
    """Grid power as an area and the price as a line, over one episode."""
    kw, prices = trace["grid_kw"], trace["price_eur_per_mwh"]
    hours = math.ceil(len(prices) * trace.get("price_hours", 1))
    x = _Scale(0, hours, LEFT, RIGHT)
    power, price = _Scale(0, most_kw, BOTTOM, TOP), _Scale(min(prices), max(prices), BOTTOM, TOP)
    area = _stairs([power(each) for each in kw], x, trace["step_hours"])
    line = _stairs([price(each) for each in prices], x, trace.get("price_hours", 1))
    every = 6 * math.ceil(hours / 30)
    return _svg(
        (
            _level(BOTTOM, "0"),
            _level(TOP, f"{most_kw:,.0f}"),
            f'<path class="area" d="M{LEFT} {BOTTOM}{area}V{BOTTOM}z"/>',
            f'<path class="price" d="M{LEFT} {price(prices[0])}{line}"/>',
            *(
                _label(RIGHT + 4, price(each) + 3, f"{each:.0f}", "start price")
                for each in (min(prices), max(prices))
            ),
            *(_label(x(hour), HEIGHT - 6, f"{hour} h") for hour in range(0, hours + 1, every)),
        )
    )


def _stairs(heights: Sequence[float], x: _Scale, hours: float) -> str:
    last = len(heights) - 1
    ends = [at for at, height in enumerate(heights) if at == last or heights[at + 1] != height]
    return "".join(f"V{heights[at]:g}H{x((at + 1) * hours):g}" for at in ends)


def _level(y: float, label: str) -> str:
    return f'<path class="rule" d="M{LEFT} {y}H{RIGHT}"/>' + _label(LEFT - 4, y + 3, label, "end")


def _label(x: float, y: float, words: str, kind: str = "middle") -> str:
    return f'<text x="{x:g}" y="{y:g}" class="{kind}">{words}</text>'


def _svg(marks: Iterable[str]) -> str:
    return f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img">{"".join(marks)}</svg>'
