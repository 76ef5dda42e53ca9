"""A user's own station, from its files through the command line."""

import json
import runpy
import shutil
import sys
import tomllib
import warnings
from pathlib import Path

import gymnasium as gym
import matplotlib.image
import numpy as np
import pandas as pd
import pytest

import ev_gym
from ev_gym.baselines import FCFS
from ev_gym.errors import DataError, OptionError
from ev_gym.experiments import evaluate
from ev_gym.experiments.cli.main import main
from support import ROOT

ZONE = "Europe/Madrid"
HEAD = f'version = 1\nsessions = "cars.csv"\ntimezone = "{ZONE}"\ncharger_kw = 10\n'
FLAGS = ("--sessions", "cars.csv", "--timezone", ZONE)
LOSSLESS = ("--option", "charger_kw=10", "--option", "efficiency=1", "--option", "pv_area_m2=0")
NIGHT = ((23, 26, 30), (24, 26, 20))
WEEKS = [(24 * day + 8, 24 * day + 16, 10 + day) for day in range(24)]
SPLITS = """
[splits]
train = "2024-06-12:2024-06-25"
val = [2024-06-26, 2024-06-27]
test = ["2024-06-29:2024-07-01", "2024-07-04:2024-07-05"]
"""
RATES = '[tariff]\nweekday = { "00:00" = 0.3, "12:00" = 0.1 }\n'


@pytest.fixture(autouse=True)
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["ev-gym", *arguments])
        with warnings.catch_warnings(action="always"), pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        assert bool(stopped.value.code) == bool(code), stopped.value.code
        return (stopped.value.code if code else out), err

    return run


@pytest.fixture
def oracle(run):
    def oracle(*arguments):
        out, err = run("evaluate", "--policy", "oracle", "--json", *arguments)
        return json.loads(out)[0], err

    return oracle


def write_cars(*cars, name="cars.csv", **columns):
    hours = np.array(cars, float)
    start, end = (pd.Timestamp("2024-06-12") + pd.to_timedelta(hours[:, k], "h") for k in (0, 1))
    table = pd.DataFrame({"Start": start, "End": end, "Energy (kWh)": hours[:, 2], **columns})
    table.to_csv(name, index=False, date_format="%Y-%m-%d %H:%M")


def write_series(values, header="Price (EUR/MWh)", minutes=60, zone=ZONE, name="prices.csv"):
    times = pd.date_range("2024-06-05", "2024-07-08", freq=f"{minutes}min", tz=zone)
    values = values(times) if callable(values) else values
    pd.DataFrame({"time": times, header: values}).to_csv(name, index=False)


def site(text='prices = "prices.csv"', head=HEAD):
    Path("site.toml").write_text(head + text, encoding="utf-8")
    return "--env", "site.toml"


def test_a_night_is_one_run_on_a_site_and_a_warning_otherwise(oracle):
    write_cars(*NIGHT)
    row, err = oracle(*site("grid_kw = 10\ntariff = 0.1"))
    assert (row["delivered_kwh"], row["unmet_kwh"], err) == (
        pytest.approx(30),
        pytest.approx(20),
        "",
    )
    write_series(100)
    _, err = oracle(*FLAGS, *LOSSLESS, "--prices", "prices.csv", "--option", "grid_kw=10")
    assert err.count("warning:") == err.count("days='all'") == 1


def test_a_site_cuts_no_stay_and_reports_what_it_cuts(oracle):
    write_cars((8, 80, 300), (8, 9, 30))
    row, err = oracle(*site("tariff = 0.1"))
    assert (row["needed_kwh"], row["cut_kwh"], row["cost_eur"]) == pytest.approx((310, 20, 31))
    assert "20.0 kWh" in err
    assert "charger_kw=30" in err


@pytest.mark.parametrize(
    ("unit", "currency"),
    [("öre/kWh", "SEK"), ("snt/kWh", "EUR"), ("p/kWh", "GBP")],
)
def test_hundredths_keep_their_currency_in_tables_and_plots(run, oracle, unit, currency):
    write_cars((8, 12, 10))
    write_series(8, f"Price ({unit})")
    row, err = oracle(*site())
    assert (row["cost_eur"], row["currency"], err) == (pytest.approx(0.8), currency, "")
    if currency != "SEK":
        return
    data = (*FLAGS, "--prices", "prices.csv", "--no-solar")
    for command in (
        ("evaluate", *site(), "--policy", "fcfs"),
        ("reproduce", "monthly", *data),
        ("reproduce", "profile", *data),
    ):
        out, _ = run(*command, "--plot", "plot.svg")
        for text in (out, Path("plot.svg").read_text(encoding="utf-8")):
            assert "SEK" in text
            assert "EUR" not in text


def test_prices_in_kronor_reach_the_penalty(oracle):
    write_cars((8, 12, 10))
    write_series(lambda times: 1.5 + 0.5 * (times.hour < 10), "Price (SEK/kWh)")
    assert "unmet_eur_per_kwh=4 " in oracle(*site())[1]
    row, err = oracle(*site(), "--option", "unmet_eur_per_kwh=4")
    assert (row["cost_eur"], err) == (pytest.approx(15), "")


def test_quarter_hours(oracle):
    write_cars((8, 9, 2.5))
    write_series(lambda times: np.array([20, 100, 140, 140])[times.minute // 15], minutes=15)
    row, err = oracle(*site())
    assert row["cost_eur"] == pytest.approx(0.25)
    assert "price_minutes=15" in err
    row, err = oracle(*site('prices = "prices.csv"\nprice_minutes = 15'))
    assert (row["cost_eur"], err) == (pytest.approx(0.05), "")


@pytest.mark.parametrize("stamped", ["UTC", "Australia/Brisbane"])
def test_a_sites_prices_meet_it_by_instant(oracle, stamped):
    zone = "Australia/Adelaide"
    write_cars((8, 14, 10))
    write_series(
        lambda times: np.where(times.tz_convert(zone).hour == 10, 20, 100), "AUD/MWh", 30, stamped
    )
    text = f'prices = {{ file = "prices.csv", timezone = "{stamped}" }}'
    row, err = oracle(*site(text, HEAD.replace(ZONE, zone)))
    assert (row["cost_eur"], err) == (pytest.approx(0.2), "")


def test_a_rows_own_limit(oracle):
    write_cars((0, 4, 14.8), max_kw=3.7)
    write_series(lambda times: np.where(times.hour < 2, 100, 20))
    row, err = oracle(*site())
    assert (row["cost_eur"], err) == (pytest.approx(0.888), "")


def test_a_rows_zone_and_a_shared_port_reach_the_user():
    zones = {"Start Time Zone": ["CEST", "UTC"], "End Time Zone": "CEST"}
    write_cars((8, 12, 5), (9, 14, 5), port="A", **zones)
    site("tariff = 0.1")
    with pytest.warns(UserWarning, match="overlap on one port"):
        env = gym.make(ev_gym.register_site("site.toml"))
    assert (env.unwrapped.simulator.scenario.cars["arrival_s"] / 3600).tolist() == [8, 11]


def test_the_output_names_what_was_borrowed(run, oracle):
    write_cars((8, 12, 10))
    policies = ("--policy", "forecast-mpc", "--policy", "deepset", "--policy", "fcfs")
    mpc, agent, fcfs = json.loads(run("evaluate", *FLAGS, *policies, "--json")[0])
    assert fcfs["borrowed"].keys() >= {"chargers", "cap", "prices", "sun"}
    own = [row["borrowed"].keys() - fcfs["borrowed"].keys() for row in (mpc, agent)]
    assert own == [
        {"settings", "forecast correction", "usual arrivals"},
        {"weights", "forecast correction"},
    ]
    out, _ = run("evaluate", *FLAGS, "--option", "grid_kw=300", "--policy", "robust-mpc")
    assert "chargers: Caltech's, of 86 kW" in out
    assert "settings of robust-mpc" in out
    assert "cap:" not in out
    assert oracle(*site("tariff = 0.1\nunmet_eur_per_kwh = 2"))[0]["borrowed"] == {}
    assert "borrowed" not in oracle("--split", "2019-10-07:2019-10-07")[0]


def test_rates_in_the_file_follow_seasons_and_half_hours(oracle):
    write_cars((0, 1, 5), (24 * 19, 24 * 19 + 1, 5))
    seasons = '[[tariff]]\nweekday = { "00:30" = 0.07, "4:30" = 0.3 }\n'
    seasons += '[[tariff]]\nstart = "07-01"\nweekday = 0.5\n'
    row, err = oracle(*site(f'currency = "GBP"\nprice_minutes = 30\n{seasons}'))
    assert (row["cost_eur"], row["currency"], err) == (pytest.approx(0.35 + 2.5), "GBP", "")


def test_a_site_borrows_no_hardware():
    write_cars(*[(8, 9, 10)] * 70, session_id=range(70))
    site("tariff = 0.1")
    env = gym.make(ev_gym.register_site(Path("site.toml")))
    assert (env.unwrapped.station.pv_kw, env.unwrapped.simulator.task.price_model) == (0, "known")
    days = evaluate(FCFS(env), "site.toml")
    assert days[["peak_grid_kw", "cost_eur"]].iloc[0].tolist() == pytest.approx([700, 70])
    assert gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).reset()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("charge", "scored", "learnt"), [(0, [3, 2], 1), (1, [2, 1, 2], 7)])
@pytest.mark.slow
def test_named_splits_are_scored_whole_and_learnt_in_short_episodes(charge, scored, learnt):
    write_cars(*WEEKS)
    site(f"demand_eur_per_kw = {charge}\n{RATES}{SPLITS}")
    env_id = ev_gym.register_site("site.toml")
    env = gym.make(env_id)
    assert env.unwrapped.simulator.task.days == learnt
    assert evaluate(FCFS(env), env_id)["days"].tolist() == scored
    assert evaluate(FCFS(env), env_id, "train")["days"].tolist() == [14]
    assert evaluate(FCFS(env), env_id, "all")["sessions"].sum() == 24
    envs = gym.make_vec(env_id, 64, resample=True)
    assert max(envs.reset(seed=0)[1]["day"]) <= "2024-06-25"
    with pytest.raises(OptionError, match="reaches past 2024-06-25"):
        gym.make(env_id, split="val", resample=True)
    with pytest.raises(OptionError, match="no split 'covid'"):
        gym.make(env_id, split="covid")


def test_the_id_follows_the_content_and_not_the_path(tmp_path_factory):
    write_cars((8, 12, 10))
    site("tariff = 0.1")
    copy = shutil.copytree(".", tmp_path_factory.mktemp("elsewhere") / "copy")
    before = ev_gym.register_site("site.toml")
    assert ev_gym.register_site(copy / "site.toml") == before
    write_cars((8, 12, 11))
    assert ev_gym.register_site("site.toml") != before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "either prices"),
        ("tariff = 0.1\ngrid_kW = 3", "did you mean 'grid_kw'"),
        ("tariff = 0.1\ngrid_kw = '3'", "grid_kw must be a number"),
        ("tariff = 0.1\npv_kw = 5", "no sun"),
        ("tariff = 0.1\nirradiance = 'cars.csv'", "add pv_kw"),
        ("tariff = true", "must be a number"),
        ("tariff = 'edison'", "Unknown tariff"),
        ("prices = 'gone.csv'", "no prices file 'gone.csv'"),
        ("prices = 3", "must be a table"),
        (RATES + "grid_kw = 3", "move it above"),
        ("[tariff]\nweekday = { 7.5 = 0.1 }", '"07:30"'),
        (RATES + SPLITS.replace("06-25", "06-26"), "both train and val"),
        (RATES + "[splits]\ntrain = 2024-06-12", "Write the split"),
    ],
)
def test_a_mistake_in_the_file_is_one_line(text, message):
    write_cars((8, 12, 10))
    site(text)
    with pytest.raises(OptionError, match=rf"^site\.toml: .*{message}"):
        ev_gym.register_site("site.toml")


def test_a_readers_doubt_is_settled_in_the_file():
    Path("cars.csv").write_text("Start,End,kWh\n01/02/2024 08:00,01/02/2024 12:00,5\n")
    site("tariff = 0.1")
    with pytest.raises(DataError, match=r"day_first=true or false under \[sessions\]"):
        gym.make(ev_gym.register_site("site.toml"))
    site("tariff = 0.1", HEAD.replace('"cars.csv"', '{ file = "cars.csv", day_first = true }'))
    assert gym.make(ev_gym.register_site("site.toml")).reset()[1]["day"] == "2024-02-01"


@pytest.mark.parametrize(
    ("rows", "remedy"),
    [
        ("Start,End,Energy\n{},5000", "write unit='kWh' under [sessions] in the site file, as for"),
        ("Start,End,A kWh,B kWh\n{},5,6", "write columns={kwh='A kWh'} under [sessions]"),
    ],
)
def test_a_remedy_is_a_line_of_the_file(rows, remedy):
    Path("cars.csv").write_text(rows.format("2024-02-01 08:00,2024-02-01 12:00"))
    site("tariff = 0.1")
    with pytest.raises(DataError) as caught:
        gym.make(ev_gym.register_site("site.toml"))
    assert remedy in str(caught.value)


def test_a_draft_runs_marks_its_guesses_and_overwrites_nothing(run, oracle):
    name, column = "it's #1 = [x].csv", 'Sum "A"\\B'
    write_cars(*[(hour, hour + 1, 6.3) for hour in range(6)], name=name)
    write_series(lambda times: 2000 + times.minute, column, minutes=15)
    write_series(4, "load_kw", name="load.csv")
    command = ("data", "init", name, "--timezone", ZONE, "--out", "sites/a.toml")
    prices = ("--prices", "prices.csv", "--prices-column", column, "--prices-unit", "SEK/MWh")
    assert "warning" not in run(*command, *prices, "--load", "load.csv")[1]
    text = Path("sites/a.toml").read_text(encoding="utf-8")
    content = tomllib.loads(text)
    assert (content["sessions"]["file"], content["prices"]["column"]) == (f"../{name}", column)
    assert [content[key] for key in ("charger_kw", "currency", "price_minutes")] == [6.6, "SEK", 15]
    row, err = oracle("--env", "sites/a.toml")
    assert (row["delivered_kwh"], err) == (pytest.approx(37.8), "")
    assert "charger_kw, grid_kw" in row["borrowed"]["guesses"]
    assert "--overwrite" in run(*command, code=1)[0]
    assert Path("sites/a.toml").read_text(encoding="utf-8") == text
    run(*command, "--overwrite")
    assert "prices" not in tomllib.loads(Path("sites/a.toml").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_the_leaderboard_takes_a_site_file(run):
    write_cars(*WEEKS)
    site(RATES + SPLITS)
    run("leaderboard", "add", "llf", "--env", "site.toml", "--results", "added")
    out, _ = run(
        "leaderboard", "check", "--policy", "llf", "--env", "./site.toml", "--results", "added"
    )
    assert "agrees: llf on site.toml, test" in out
    Path("boards").mkdir()
    Path("boards/b.toml").write_text('ids = ["../site.toml"]\nsplits = ["val"]\npolicies = ["edf"]')
    assert "site.toml, val" in run("leaderboard", "run", "boards/b.toml", "--jobs", "2")[0]


@pytest.mark.slow
def test_an_agent_trains_on_a_site_file(run, oracle):
    pytest.importorskip("stable_baselines3")
    write_cars(*WEEKS)
    command = ("train", "--agent", "ppo-aggregate", "--steps", "64", "--out", "run")
    assert "[splits]" in run(*command, *site(RATES), code=1)[0]
    assert "warning" not in run(*command, *site(RATES + SPLITS))[1]
    (row,) = json.loads(run("evaluate", "--env", "site.toml", "--policy", "run", "--json")[0])
    assert (row["days"], row["split"]) == (5, "test")
    assert "weights" not in row["borrowed"]


@pytest.mark.filterwarnings("error::ev_gym.errors.DataWarning")
@pytest.mark.slow
def test_the_example_finds_a_saving(capsys):
    runpy.run_path(str(ROOT / "examples" / "own_station.py"), run_name="__main__")
    out = capsys.readouterr().out
    at_once, smart, best = (float(line[18:28].replace(",", "")) for line in out.splitlines()[:3])
    assert best <= smart < at_once
    assert out.count(" 0 kWh unmet") == 3
    assert matplotlib.image.imread("own_station.png").std() > 0
