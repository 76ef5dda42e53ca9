"""`ev-gym data compare` and `ev-gym data stations`."""

import json
from datetime import date

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from ev_gym.baselines import CheapestHours
from ev_gym.data.benchmark import benchmark_prices, benchmark_sessions
from ev_gym.data.synthetic import generate
from ev_gym.errors import OptionError
from ev_gym.experiments import evaluate, summarize
from ev_gym.experiments.cli.main import app
from ev_gym.experiments.plots import stations
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.station import Station
from support import options

DAY = date(2019, 6, 4)


def compare(*arguments):
    command = ["data", "compare", "--split", f"{DAY}:{DAY}", *arguments]
    return CliRunner().invoke(app, command, catch_exceptions=False).stdout


@pytest.mark.slow
def test_the_figures_are_those_of_each_side(tmp_path):
    caltech = json.loads(compare("--json", "--plot", str(tmp_path / "days.png")))["Caltech"]
    real = benchmark_sessions("caltech"), benchmark_prices()
    made = generate("caltech", DAY, DAY, DAY.toordinal())[:2]
    for kind, (sessions, prices) in {"real": real, "synthetic": made}.items():
        kwh = sessions["kwh"][sessions["arrival"].dt.date == DAY]
        assert caltech[kind]["sessions_per_day"] == len(kwh)
        assert caltech[kind]["kwh_per_day"] == pytest.approx(kwh.sum())
        assert caltech[kind]["mean_price_eur_per_mwh"] == pytest.approx(prices[str(DAY)].mean())
    days = evaluate(CheapestHours(Station()), "EVStation-Caltech-v0", (DAY, DAY))
    assert caltech["real"]["scores"]["cheapest-hours"] == pytest.approx(summarize(days)["score"])
    assert all(0 < distance < 1 for distance in caltech["distance"].values())
    assert imread(tmp_path / "days.png").std() > 0.05


def test_the_table_has_every_policy():
    assert compare().count("score of") == 6


def test_an_unknown_kind_of_picture_is_refused():
    with pytest.raises(OptionError, match=r"\.png"):
        compare("--plot", "days.txt")


@pytest.mark.slow
def test_generated_stations_are_drawn_beside_real_ones(tmp_path):
    command = ["data", "stations", "EVStation-JPL-v0", "--plot", str(tmp_path / "stations.png")]
    CliRunner().invoke(app, command, catch_exceptions=False)
    assert imread(tmp_path / "stations.png").std() > 0.05


def test_a_stations_figures_keep_the_wall_clock_when_it_changes():
    """The second car comes at 09:00 on the Sunday on which the clocks go back."""
    day = options((9, 11, 9), (34, 40, 18), day="2019-11-02", charger_kw=10)
    bench = Bench("EVStation-Caltech-v0", **day | {"split": "2019-11-02:2019-11-05", "days": 4})
    assert stations._figures(stations._cars(bench)) == pytest.approx([0.5, 13.5, 4, 3 / 8, 9, 1])
