"""The records of the built-in policies."""

import runpy
import subprocess
import sys

from ev_gym.baselines import tuned
from ev_gym.experiments.policies.catalog import BUILT_IN, Kind, kind_of
from ev_gym.experiments.policies.grids import TUNINGS
from ev_gym.station import Station
from support import ROOT


def test_a_record_names_settings_and_files_that_exist():
    assert (
        {each.tuned for each in BUILT_IN.values()} - {None}
        == tuned.table().keys()
        == TUNINGS.keys()
    )
    for record in BUILT_IN.values():
        for carbon in (False, True):
            files = record.files(Station(has_carbon_price=carbon))
            assert all(path.is_file() for path in files)
            corrections = [path.name for path in files if "correction" in path.name]
            assert all(("carbon" in each) == carbon for each in corrections)


def test_the_kind_comes_from_the_record_and_not_from_the_spelling():
    texts = ("llf", "mpc,interval=2", "ppo,seed=1", "oracle", "my_mpc:policy")
    assert list(map(kind_of, texts)) == [Kind.RULE, Kind.MPC, Kind.LEARNED, Kind.ORACLE, None]


def test_the_help_lists_the_agents_and_loads_nothing_heavy():
    code = """
import sys
from ev_gym.experiments.cli.main import app
app(["train", "--help"], standalone_mode=False)
assert not {"pandas", "numba", "matplotlib"} & set(sys.modules)
"""
    assert b"deepset-ppo" in subprocess.check_output([sys.executable, "-c", code])


def test_the_docs_table_is_that_of_the_contracts():
    tool = runpy.run_path(str(ROOT / "docs/tools/contracts.py"))
    (block,) = tool["BLOCK"].findall(tool["PAGE"].read_text("utf-8"))
    assert block == tool["table"](), "Run python docs/tools/contracts.py"
