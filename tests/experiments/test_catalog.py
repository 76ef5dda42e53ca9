"""The records of the built-in policies."""

import subprocess
import sys

import gymnasium as gym

from ev_gym.baselines import tuned
from ev_gym.experiments.policies.catalog import BUILT_IN, Kind, kind_of
from ev_gym.station import Station


def test_a_record_names_settings_and_files_that_exist():
    for name, record in BUILT_IN.items():
        assert set(record.tuned) <= tuned.table().keys()
        for carbon in (False, True):
            files = record.files(Station(has_carbon_price=carbon))
            assert all(path.is_file() for path in files)
            corrections = [path.name for path in files if "correction" in path.name]
            assert all(("carbon" in each) == carbon for each in corrections)
        assert (name in tuned.table()) == (record.tuning is not None)
        assert record.tuning is None or name in record.tuned


def test_the_kind_comes_from_the_record_and_not_from_the_spelling():
    texts = ("llf", "mpc,interval=2", "ppo,seed=1", "oracle", "my_mpc:policy")
    assert list(map(kind_of, texts)) == [Kind.RULE, Kind.MPC, Kind.LEARNED, Kind.ORACLE, None]


def test_the_help_lists_the_agents_and_loads_nothing_heavy():
    code = """
import sys

import gymnasium as gym
from ev_gym.experiments.cli.main import app
app(["train", "--help"], standalone_mode=False)
assert not {"pandas", "numba", "matplotlib"} & set(sys.modules)
"""
    assert b"deepset-ppo" in subprocess.check_output([sys.executable, "-c", code])


def test_a_record_models_what_its_policy_does():
    env = gym.make("EVStation-Caltech-v0")
    for name in ("fcfs", "mpc", "ppo", "deepset"):
        assert BUILT_IN[name].models == BUILT_IN[name].factory(env).models
