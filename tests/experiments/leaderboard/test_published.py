"""The results in the repository, and all that is written from them."""

import re
import subprocess
import sys
from collections import Counter

import pytest

from ev_gym import agents
from ev_gym.experiments.leaderboard import (
    board,
    description,
    formats,
    publishing,
    results,
    runner,
    worker,
)
from ev_gym.experiments.leaderboard.jobs import LEARNED, MIN_SEEDS
from ev_gym.experiments.leaderboard.ranking import board_of
from support import ROOT

needs_results = pytest.mark.skipif(
    not results.files(results.PUBLISHED), reason="no results are published"
)


@pytest.fixture(scope="module")
def stored():
    return results.read_all(results.PUBLISHED)


def test_publishing_fills_the_readme_and_draws_the_picture(on_suite, here):
    found = on_suite("llf", [90, 90])
    for result in found:
        results.write(results.PUBLISHED, result)
    (here / "README.md").write_text("One\n<!-- leaderboard -->\nold\n<!-- /leaderboard -->\nTwo\n")
    table = formats.headline(publishing.publish([e.job for e in found], results.PUBLISHED, here))
    assert "| 90.0 / 90.0 | 90.0 [90.0, 90.0] |" in table
    assert "## Garage, test" in (here / "docs/results.md").read_text()
    expected = f"One\n<!-- leaderboard -->\n{table}<!-- /leaderboard -->\nTwo\n"
    assert (here / "README.md").read_text() == expected
    assert (here / "docs/img/leaderboard.png").read_bytes().startswith(b"\x89PNG")


def test_showing_the_board_loads_nothing_heavy(made_up, here):
    board.write_summary(here, board_of([made_up("a", [1])]))
    code = f"""
import pathlib, sys
sys.path.insert(0, {str(ROOT)!r})
from ev_gym.experiments.cli.main import app
from ev_gym.experiments.leaderboard import results
results.PUBLISHED = pathlib.Path()
app(["leaderboard"], standalone_mode=False)
assert not {{"pandas", "numba", "matplotlib"}} & set(sys.modules)
"""
    assert b"90.0" in subprocess.check_output([sys.executable, "-c", code])


@needs_results
def test_the_docs_and_the_summary_match_the_results(stored):
    tables = board_of(stored)
    assert (ROOT / "docs/results.md").read_text("utf-8") == publishing.results_page(tables)
    assert formats.markdown(board.read_summary(results.PUBLISHED)) == formats.markdown(tables)
    for table in publishing.HEADLINE.findall((ROOT / "README.md").read_text("utf-8")):
        assert table == formats.headline(tables)


@needs_results
def test_every_described_run_is_published_and_current(stored):
    jobs = description.read(description.PUBLISHED)
    assert {job.path: job for job in jobs} == {each.job.path: each.job for each in stored}
    benches = runner.load_benches(jobs)
    assert not [
        str(each.job)
        for each in stored
        if each.error or each.hashes != worker.blank(each.job, benches[each.job.task]).hashes
    ]


@needs_results
def test_every_published_row_states_what_it_used(stored):
    for each in stored:
        stated = each.used.stated() if each.used else {}
        assert each.currency and stated.keys() >= {"method", "interface"}, each.job
        if stated["method"] in LEARNED:
            assert stated["steps"] > 0 and stated["cpu_seconds"] > 0, each.job
            assert "resampled" in stated, each.job


@needs_results
def test_every_published_agent_has_three_seeds(stored):
    learned = (each.job for each in stored if each.job.policy.partition(",")[0] in agents.AGENTS)
    seeds = Counter((job.task, job.name) for job in learned)
    assert seeds
    assert not [row for row, count in seeds.items() if count < MIN_SEEDS]


def test_every_shipped_agent_learned_on_train_and_was_chosen_on_val():
    for record in agents.shipped():
        assert not {"split", "val_split", "sessions", "prices"} & record.env_options.keys(), record
        agent = agents.AGENTS[record.agent]
        assert agent.method in LEARNED and agent.interface, record.agent


@needs_results
def test_the_results_are_small_and_name_no_folder():
    texts = [path.read_text("utf-8") for path in results.PUBLISHED.rglob("*.json")]
    assert max(map(len, texts)) < 500_000
    assert sum(map(len, texts)) < 7_000_000
    assert not any(re.search(r"/\w+/|\\\\", text) for text in texts)
