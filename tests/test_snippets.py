"""Every Python and shell block of the README and the docs runs, each page in its own folder."""

import contextlib
import os
import re
import runpy
import shutil
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from snippets import budgets, shell, stand_ins
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)

INSTALLS = re.compile(
    r"^(make |pip install |python -m venv |source \.venv|ev-gym speed --ev2gym).*\n", re.MULTILINE
)
"""The only lines that are not run, since they install something. CI makes its own environment."""

FOLLOWS = {"paper.md": "fetch.md"}
"""A page that tells its reader to follow another first."""


def blocks(page):
    return FENCE.findall(page.read_text("utf-8"))


class Checkout:
    """While it is `closed`, this process can change nothing in it but compiled code."""

    closed = False

    def __call__(self, event, arguments):
        if not self.closed:
            return
        opens = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if opens or event == "os.rename":
            target = arguments[0 if opens else 1]
            path = Path(os.fsdecode(target)).resolve() if not isinstance(target, int) else Path()
            if path.is_relative_to(ROOT) and "__pycache__" not in path.parts:
                pytest.fail(f"A block must not write {path}")


@pytest.fixture(scope="session")
def checkout():
    sys.addaudithook(guard := Checkout())
    return guard


@pytest.fixture
def run(tmp_path, monkeypatch, checkout):
    """Runs a page's blocks in order, in a new folder that has the examples."""
    shutil.copytree(ROOT / "examples", tmp_path / "clone" / "examples")
    monkeypatch.chdir(tmp_path / "clone")
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    monkeypatch.setattr(checkout, "closed", True)
    budgets.shorten_python(monkeypatch.setattr)

    def run(page):
        names = {"__name__": "__main__"}
        for number, (language, code) in enumerate(blocks(page), 1):
            assert language in ("python", "sh", "toml", "text"), code
            if language == "python":
                exec(compile(code, f"{page.name}, block {number}", "exec"), names)
            elif language == "toml":
                tomllib.loads(code)
            elif language != "text":
                shell.run(INSTALLS.sub("", code), tmp_path)

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page != TUTORIAL], ids=lambda p: p.name
)
def test_the_blocks_run(page, run, monkeypatch):
    pages = [page.with_name(FOLLOWS[page.name]), page] if page.name in FOLLOWS else [page]
    fetches = any("data fetch" in code for each in pages for _, code in blocks(each))
    with stand_ins.serving(monkeypatch) if fetches else contextlib.nullcontext():
        for each in pages:
            run(each)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("ev-gym evaluate --policy no-such-policy", "no-such-policy"),
        ("ev-gym evaluate --no-such-flag > output.txt", "Exit code 2"),
        ("false\ntrue", "Exit code 1"),
        (f"python -c \"open('{ROOT}/stray.txt', 'w')\"", "must not write"),
    ],
    ids=["error", "usage", "earlier line", "checkout"],
)
def test_a_bad_block_fails(block, message, run, tmp_path):
    (tmp_path / "page.md").write_text(f"```sh\n{block}\n```\n")
    with pytest.raises((AssertionError, pytest.fail.Exception), match=message):
        run(tmp_path / "page.md")


def test_install_commands_name_what_exists():
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE)
    assert set(re.findall(r"(?m)(?:^|`)make (\w+) *(?:[#`]|$)", text)) == set(targets)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = re.findall(r'"\.\[(.+?)\]"', text) + re.findall(r"`([\w-]+)` extra\b", text)
    assert set(",".join(extras).split(",")) <= set(project["optional-dependencies"])


def test_links_from_the_root_lead_somewhere():
    """The site's strict build checks the links within docs/."""
    for page in PAGES[:2]:
        for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]+)', page.read_text("utf-8")):
            assert (ROOT / link).exists(), link


def test_the_readme_begins_with_the_example():
    first = next(code for language, code in blocks(PAGES[0]) if language == "python")
    assert first == (ROOT / "examples" / "train_car_view.py").read_text("utf-8")
    assert len(first.splitlines()) <= 15


def test_the_notebook_is_the_tutorial():
    tool = runpy.run_path(str(ROOT / "docs" / "tools" / "notebook.py"))
    written, page = tool["NOTEBOOK"].read_text("utf-8"), TUTORIAL.read_text("utf-8")
    assert written == tool["notebook"](page), "run python docs/tools/notebook.py"
    cells = nbformat.reads(written, 4).cells
    code = [cell.source.removeprefix("!") for cell in cells if cell.cell_type == "code"]
    assert code == [block.strip() for _, block in blocks(TUTORIAL)]


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    """This is the one run of the tutorial. A `!` command that fails would not stop a notebook."""
    notebook = nbformat.read(TUTORIAL.with_suffix(".ipynb"), 4)
    setup = f"""
import sys
from pathlib import Path
import ev_gym  # before the folder of tests by that name can hide it
sys.path.append({str(ROOT / "tests")!r})
from snippets import budgets, shell
sys.path.pop()  # workers inherit it
budgets.shorten_python()
get_ipython().system = lambda command: shell.run(command, Path())
"""
    notebook.cells.insert(0, nbformat.v4.new_code_cell(setup))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    NotebookClient(notebook, timeout=600).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
    assert list(tmp_path.glob("runs/leaderboard/*/my-agent*.json"))
