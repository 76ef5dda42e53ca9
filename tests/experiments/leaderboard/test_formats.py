import csv
import io
import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from markdown_it import MarkdownIt

from ev_gym.errors import DataError, OptionError
from ev_gym.experiments.leaderboard import board, formats, page, results
from ev_gym.experiments.leaderboard.ranking import board_of

NAMES = [
    "=1+1",
    " @SUM(A1)",
    "a|b \\| `c` *d* _e_ ~~f~~ &amp;",
    "[link](x) ![picture](y) <b>z</b>",
    '"><script>alert(1)</script>',
    "[red]loud[/red] :smile:",
    "$\\notamacro$ 5% {#^}",
]
TRACE = {"day": "2019-10-07", "step_hours": 0.5, "grid_kw": [0, 4], "price_eur_per_mwh": [30]}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.attributes = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text.strip())


@pytest.fixture
def stored(made_up, here):
    found = [
        made_up(n, [at] * 14, trace=TRACE, curve=[[1, 5], [2, 9]]) for at, n in enumerate(NAMES)
    ]
    found.append(made_up("broken", [], error="<img src=x> \x1b[2J\n# 100%"))
    for result in found:
        results.write(here / "mine", result)
    return found


def test_markdown_keeps_names_as_text(stored):
    reader = MarkdownIt().enable(["table", "strikethrough"])
    shown = Page(reader.render(formats.markdown(board_of(stored))))
    assert set(shown.tags) == {"p", "h2", "table", "thead", "tbody", "tr", "th", "td"}
    assert {name.strip() for name in NAMES} <= set(shown.texts)
    assert "90.0 [90.0, 90.0]" in shown.texts


def test_the_page_keeps_names_as_text_and_needs_nothing_else(stored):
    shown = Page(page.page(board_of(stored)))
    assert shown.tags.count("script") == 1
    assert not {"b", "img", "link"} & set(shown.tags)
    assert [shown.texts.count(name.strip()) for name in NAMES] == [3] * 7  # row, curve and day
    assert [value for key, value in shown.attributes if key in ("href", "src")] == ["#t0"]


def test_csv_has_numbers_and_no_formulas(stored):
    lines = list(csv.DictReader(io.StringIO(formats.spreadsheet(board_of(stored)))))
    assert [line["name"] for line in lines] == ["'=1+1", "' @SUM(A1)", *NAMES[2:], "broken"]
    assert [line["score"] for line in lines] == [*map(str, range(100, 30, -10)), ""]
    assert lines[0]["policy"] == "'=1+1"


def test_latex_keeps_names_as_text(stored):
    text = formats.latex(board_of(stored))
    assert r"{}\$\textbackslash{}notamacro\$ 5\% \{\#\textasciicircum{}\} & " in text
    assert not re.search(r"(?<!\\)[%#_]|[\x1b<>|~^]", text.partition("\n")[2])
    assert {len(re.findall(r"(?<!\\)&", line)) for line in text.splitlines()} == {0, 13}


def test_the_terminal_and_every_file(stored, command, here):
    files = [f"board.{end}" for end in ("md", "csv", "tex", "html", "json", "png")]
    shown = command("--results", "mine", *(f"--output={name}" for name in files))
    assert all(name in shown for name in NAMES)
    assert "\x1b" not in shown
    assert all((here / name).stat().st_size > 500 for name in files)


def test_a_narrow_terminal_cuts_no_number(stored, command, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("COLUMNS", "80")
    shown = command("--results", "mine")
    assert "100.0 [100.0, 100.0]" in shown
    assert "…" not in shown
    assert "Widen the terminal" in shown


def test_the_currency_and_the_parts_of_the_bill_are_shown_as_text(made_up):
    new = made_up("new", [1, 2], currency="<b>kr|", trace=TRACE)
    more = ("demand_eur", "co2_kg", "served_sessions")
    new = replace(new, columns=(*new.columns, *more), rows=[[*r, 7, None, 1] for r in new.rows])
    both = board_of([made_up("old", [3, 4]), new])
    shown = Page(MarkdownIt().enable("table").render(formats.markdown(both))).texts
    demand = shown.index("Demand <b>kr|") - shown.index("Policy")
    assert [shown[shown.index(name) + demand] for name in ("new", "old")] == ["14.0", "-"]
    assert "CO2 kg" not in shown
    assert "b" not in Page(page.page(both)).tags
    assert all("EUR" not in form(both) for form in (formats.markdown, formats.latex, page.page))
    assert both.tables[0].rows[0].served_percent == 100


def test_later_columns_and_keys_need_no_new_version(stored, here):
    path = here / "mine" / stored[0].job.path
    content = json.loads(path.read_text()) | {"later": 1, "used": {"steps": 5, "later": 1}}
    content["columns"].append("later_kwh")
    content["rows"] = [[*row, 2.5] for row in content["rows"]]
    path.write_text(json.dumps(content))
    assert results.read(path).column("later_kwh") == [2.5] * 14
    whole = board_of(results.read_all(here / "mine"))
    assert (whole.tables[0].rows[0].score, whole.tables[0].rows[0].steps) == (100, 5)

    board.write_summary(here, whole)
    summary = here / board.SUMMARY
    summary.write_text(summary.read_text().replace('{"name": ', '{"later": 1, "name": '))
    assert formats.markdown(board.read_summary(here)) == formats.markdown(whole)


@pytest.mark.parametrize(("options", "currency"), [({}, "EUR"), ({"prices": "own.csv"}, None)])
def test_version_1_has_a_currency_only_where_it_is_sure(stored, here, options, currency):
    path = here / "mine" / stored[0].job.path
    content = json.loads(path.read_text()) | {"version": 1, "options": options}
    del content["used"], content["currency"]
    path.write_text(json.dumps(content))
    assert results.read(path).currency == currency


def test_a_sites_file_is_no_description(stored, command):
    with pytest.raises(OptionError, match="No row matches 'site"):
        command("--results", "mine", "--env", "site.toml")
    with pytest.raises(OptionError, match="There is no file board"):
        command("--env", "site.toml", "board.toml")


def test_results_and_their_summary_come_back_the_same(stored, here):
    assert sorted(results.read_all(here / "mine"), key=str) == sorted(stored, key=str)
    board.write_summary(here, board_of(stored))
    assert formats.markdown(board.read_summary(here)) == formats.markdown(board_of(stored))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "upgrade"),
        ({"format": "other"}, "not a leaderboard's result"),
        ({"rows": []}, "either days or an error"),
        ({"rows": [["2019-10-07", 1]]}, "columns"),
        ({"rows": [["2019-10-07", *[float("nan")] * 15]]}, "not finite"),
        ({"rows": [["2019-10-07", *[1] * 15]] * 2}, "a day twice"),
        ({"rows": [["soon", *[1] * 15]]}, "damaged"),
        ({"curve": [["<b>", 1]]}, "damaged"),
        ({"trace": TRACE | {"grid_kw": []}}, "damaged"),
        ({"used": {"method": "<b>"}}, "method must be"),
        ({"columns": list(results.COLUMNS[::-1])}, "columns"),
        ({"name": "a\nb"}, "cannot name a row"),
        ({"seed": "one"}, "seed is of the wrong type"),
    ],
)
def test_a_bad_result_is_refused_by_name(stored, here, change, message):
    path = here / "mine" / stored[0].job.path
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(DataError, match=f"{path.name}.*{message}"):
        results.read_all(here / "mine")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--results", "mine", "--format", "pdf"), "Unknown format"),
        (("--results", "mine", "--output", "a.doc"), "Cannot write"),
        (("--results", "mine", "--policy", "nobody"), "No row matches 'nobody'"),
        (("--results", "nowhere"), "no results in nowhere"),
        (("add", "fcfs", "--jobs", "0"), "--jobs must be"),
        (("add", "fcfs", "--jobs", "2", "--cluster", "tcp://127.0.0.1:1"), "leave out --jobs"),
        (("add", "fcfs", "--timeout", "0"), "--timeout must be"),
        (("add", "fcfs", "--interface", "car"), "interface must be one of"),
        (("suite", "--seed", "1"), "name it with --policy"),
        (("suite", "--policy", "runs/{seed}"), "list the seeds"),
        (("suite",), "No policy has all eight"),
        (("add", "fcsf"), "Unknown policy 'fcsf'"),
        (("add", "fcfs", "--results", "clone/experiments/results"), "a folder of your own"),
        (("publish",), "this ev-gym is installed"),
    ],
)
def test_mistakes_get_one_line(stored, command, arguments, message):
    with pytest.raises(OptionError, match=message):
        command(*arguments)
