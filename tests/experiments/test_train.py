"""`ev-gym train`."""

import json

import pandas as pd
import pytest
from filelock import FileLock
from matplotlib.image import imread
from typer.testing import CliRunner

from ev_gym.agents import load
from ev_gym.errors import OptionError
from ev_gym.experiments.cli.main import app
from ev_gym.experiments.scoring.evaluation import Bench, summarize

pytest.importorskip("stable_baselines3")

ENV, VAL = "EVStation-Caltech-Synthetic-v0", "2019-10-01:2019-10-02"


def train(folder, *more):
    usual = ["--agent", "ppo-aggregate", "--env", ENV, "--steps", "8192", "--out", str(folder)]
    days = ["--split", "2019-09-01:2019-09-14", "--val-split", VAL]
    return CliRunner().invoke(app, ["train", *usual, *days, *more], catch_exceptions=False)


def test_a_run_leaves_weights_that_score_as_it_says(tmp_path):
    (litter := tmp_path / ".partial-0123-checkpoint.npz").touch()
    result = json.loads(train(tmp_path, "--json").stdout)
    assert [point["step"] for point in result["curve"]] == [8192]
    bench = Bench(ENV, VAL)
    assert summarize(bench.run(load(tmp_path, bench.env)))["score"] == result["val_score"]
    assert imread(result["picture"]).std() > 0.05
    assert not litter.exists()

    again = train(tmp_path)
    assert "Already finished" in again.stderr
    assert f"{result['val_score']:.1f}" in again.stdout


def test_options_reach_the_station_and_the_curve_reaches_tensorboard(tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    flags = ["--option", "step_minutes=60", "--option", "resample=false", "--json"]
    flags += ["--tensorboard", str(tmp_path / "tb")]
    result = json.loads(train(tmp_path / "run", *flags).stdout)
    bench = Bench(ENV, VAL, step_minutes=60)
    assert summarize(bench.run(load(tmp_path / "run", bench.env)))["score"] == result["val_score"]
    assert (result["env_options"]["step_minutes"], result["settings"]["resample"]) == (60, False)

    train(tmp_path / "run", *flags)  # resuming must not double the points
    log = events.EventAccumulator(str(tmp_path / "tb" / "run")).Reload()
    points = [(each.step, each.value) for each in log.Scalars("val/score")]
    assert points == [(8192, pytest.approx(result["val_score"]))]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--option", "folder=1"], "Unknown option 'folder'"),
        (["--option", "seed=1"], "its own flag"),
        (["--agent", "dqn"], "Unknown agent"),
        (["--env", "CartPole-v1"], "Unknown environment"),
        (["--steps", "0"], "steps must be"),
        (["--seed", "-1"], "seed must be"),
        (["--split", "val"], "2019-10-01 is both"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, flags, message):
    with pytest.raises(OptionError, match=message):
        train(tmp_path / "run", *flags)
    assert not (tmp_path / "run").exists()


def test_two_runs_cannot_share_a_folder(tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(OptionError, match="Another run"):
        train(tmp_path)


@pytest.mark.parametrize("busy", ["2019-09-02", "2019-09-03"])
@pytest.mark.filterwarnings("ignore:The sessions suggest chargers")
@pytest.mark.slow
def test_ones_own_days_may_need_more_slots_on_either_side(tmp_path, busy):
    days = pd.to_datetime([busy] * 70 + ["2019-09-02", "2019-09-03"])
    arrival = (days + pd.Timedelta(hours=8)).tz_localize("America/Los_Angeles")
    table = {"arrival": arrival, "departure": arrival + pd.Timedelta(hours=9)}
    pd.DataFrame(table | {"kwh": range(1, 73)}).to_csv(tmp_path / "cars.csv", index=False)
    days = ["--split", "2019-09-02:2019-09-02", "--val-split", "2019-09-03:2019-09-03"]
    days += ["--timezone", "America/Los_Angeles"]
    own = ["--env", "EVStation-JPL-v0", "--sessions", str(tmp_path / "cars.csv"), *days]
    result = json.loads(
        train(tmp_path, *own, "--agent", "sac-aggregate", "--steps", "1", "--json").stdout
    )
    assert result["val_score"] < 100.01
