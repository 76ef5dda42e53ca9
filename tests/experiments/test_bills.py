"""A site's bill is the one that its owner would get. Each number here is worked by hand."""

import json
import sys
import tomllib
import warnings
from datetime import date
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import ev_gym
from ev_gym.baselines import Oracle
from ev_gym.data import read_sessions
from ev_gym.data.tariffs import Season, Tariff
from ev_gym.errors import DataError, DataWarning, OptionError
from ev_gym.experiments import trace
from ev_gym.experiments.cli.main import main
from ev_gym.experiments.leaderboard import worker
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.policies.loading import make_policy
from ev_gym.experiments.scoring.evaluation import Bench

ZONE = "Europe/Madrid"
BILLED = "tariff = 0.2\ndemand_eur_per_kw = 10\n"
JANUARY, BOTH = (f'\n[splits]\ntest = "2024-01-01:2024-{end}"' for end in ("01-31", "02-29"))
NOON = ("01-10 10:00", "01-10 14:00")


@pytest.fixture(autouse=True)
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        monkeypatch.setattr(sys, "argv", ["ev-gym", *line.split()])
        with warnings.catch_warnings(action="always"), pytest.raises(SystemExit) as stopped:
            main()
        assert bool(stopped.value.code) == bool(code), stopped.value.code
        return stopped.value.code if code else capsys.readouterr().out

    return run


def write_cars(*cars, **columns):
    rows = [(f"2024-{start}", f"2024-{end}", kwh) for start, end, kwh in cars]
    table = pd.DataFrame(rows, columns=["arrival", "departure", "kwh"])
    table.assign(**columns).to_csv("cars.csv", index=False)


def daily(count, start="08:00", end="16:00", kwh=20):
    days = pd.date_range("2024-01-01", periods=count).strftime("%m-%d")
    return [(f"{day} {start}", f"{day} {end}", kwh) for day in days]


def series(kind, values, last="2024-03-03"):
    """Writes an hourly series, and returns its line of the site file."""
    header = {"prices": "EUR/MWh", "irradiance": "poa (W/m2)"}.get(kind, f"{kind} (kW)")
    times = pd.date_range("2023-12-20", last, freq="h", tz=ZONE)
    table = pd.DataFrame({"time": times, header: values(times) if callable(values) else values})
    table.to_csv(f"{kind}.csv", index=False)
    return f'{kind} = "{kind}.csv"\n'


def midday(value, otherwise=0.0):
    return lambda times: np.where((times.hour >= 10) & (times.hour < 14), value, otherwise)


def site(text, charger_kw=11):
    head = f'version = 1\nsessions = "cars.csv"\ntimezone = "{ZONE}"\nunmet_eur_per_kwh = 100\n'
    Path("site.toml").write_text(f"{head}charger_kw = {charger_kw}\n{text}")
    return "site.toml"


def played(text, policy="oracle", charger_kw=11):
    bench = Bench(site(text, charger_kw))
    return bench.run(make_policy(policy, bench.env))


def near(expected):
    return pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("kwh", "more", "cost"), [(40, "", 0), (10, "export_eur_per_kwh = 0.05", -1.5)]
)
def test_a_surplus_feeds_cars_and_is_sold(kwh, more, cost):
    write_cars((*NOON, kwh))
    load = series("load", lambda t: np.where(t.day == 10, midday(-10)(t), 1.0 * (t.day != 11)))
    with pytest.warns(DataWarning, match="feeds in"):
        days = played(f"tariff = 0.2\n{load}{more}")
    assert (days["cost_eur"].sum(), days["delivered_kwh"].sum()) == near((cost, kwh))


def test_a_surplus_adds_to_the_panels_own_output():
    write_cars((*NOON, 44))
    text = series("load", midday(-4, 1)) + series("irradiance", midday(500))
    with pytest.warns(DataWarning, match="feeds in"):
        days = played(f"tariff = 0.2\npv_kw = 10\n{text}")
    assert days["grid_kwh"].sum() == near(20 + 44 - 4 * (4 + 5))


@pytest.mark.parametrize("policy", ["fcfs", "oracle"])
def test_a_negative_price_sheds_no_sun_into_a_demand_charge(policy):
    write_cars((*NOON, 20))
    text = series("load", midday(50, 5)) + series("irradiance", midday(1000))
    text += series("prices", lambda t: np.where((t.day == 10) & (t.hour == 12), -1, 200))
    days = played(f"{text}pv_kw = 61\ndemand_eur_per_kw = 10{JANUARY}", policy)
    assert days["demand_eur"].sum() == near(50)


@pytest.mark.parametrize("more", ["", "export_eur_per_kwh = 0.05"])
def test_with_much_sun_at_negative_prices_the_oracle_says_how_exact_it_is(more):
    """Each car can draw 5 kW beside the sun, for 2 of its 4 hours, which earns 1."""
    write_cars(*daily(5, "10:00", "14:00", 22))
    text = series("prices", midday(-100, 200)) + series("irradiance", midday(600))
    env = Bench(site(f"{text}pv_kw = 10\ndemand_eur_per_kw = 0.01\n{more}{JANUARY}")).env
    env.reset()
    with warnings.catch_warnings(record=True, action="always") as caught:
        plan = Oracle(env).plan()
        replayed = played(f"{text}pv_kw = 10\ndemand_eur_per_kw = 0.01\n{more}{JANUARY}")
    assert replayed["objective_eur"].sum() == near(plan.objective_eur)
    gap = float(str(caught[0].message).split("at most ")[1].split()[0]) if caught else 0
    best = 0.05 - 5 - bool(more) * 0.05 * 6 * (26 * 4 + 5 * 2)
    assert best - 0.01 <= plan.objective_eur <= best + gap + 0.01


def test_a_draw_belongs_to_the_month_in_which_it_happens():
    write_cars(("01-31 23:00", "02-01 03:00", 44))
    days = played(BILLED + BOTH)
    assert days["demand_eur"].tolist() == near([110, 110])
    assert days[["day", "days", "sessions"]].to_numpy().tolist() == [
        ["2024-01-01", 31, 0],
        ["2024-02-01", 29, 1],
    ]
    assert days["oracle_objective_eur"].tolist() == near([112.2, 116.6])
    days = played(BILLED + JANUARY)
    assert [bill["demand_eur"] for bill in days.attrs["bills"]] == near([110, 110 / 29])
    assert days["cost_eur"].tolist() == near([110 + 110 / 29 + 8.8])


def test_a_run_has_a_peak_for_each_bill():
    write_cars(("01-31 20:00", "02-01 06:00", 44))
    text = BILLED + series("load", 20) + BOTH
    assert played(text)["demand_eur"].tolist() == near([200, 273.333])
    result = trace(lambda obs: np.full(64, -0.2), "site.toml")
    assert result.steps["demand_eur"].sum() == near(2 * 244)


def test_the_observation_starts_again_with_each_bill():
    write_cars(("01-14 22:00", "01-15 02:00", 44))
    splits = '[splits]\ntest = "2024-01-14:2024-01-16"'
    env = gym.make(ev_gym.register_site(site(f"{BILLED}billing_day = 15\n{splits}")), split="test")
    seen = [env.reset()[0], *(env.step(np.ones(64, np.float32))[0] for _ in range(97))]
    view = env.unwrapped.view(np.array(seen)[[0, 95, 96, 97]])
    assert view.peak_kw.tolist() == near([0, 11, 0, 11])
    assert view.hours_to_end.tolist() == near([24, 0.25, 48, 47.75])
    assert (31 * view.demand_rate_eur_per_kw).tolist() == near([10, 10, 20, 20])
    assert all(each in env.observation_space for each in seen)


def test_the_oracle_of_two_bills_equals_a_separate_lp():
    random, start = np.random.default_rng(0), pd.Timestamp("2024-01-30")
    come = np.sort(random.integers(0, 60, 12))
    go, price = come + random.integers(3, 12, 12), random.integers(50, 300, 24)
    kwh = (go - come) * random.integers(2, 9, 12)
    times = [(start + pd.to_timedelta(h, "h")).strftime("%m-%d %H:%M") for h in (come, go)]
    write_cars(*zip(*times, kwh, strict=True))
    days = played(f"{series('prices', lambda t: price[t.hour])}demand_eur_per_kw = 10{BOTH}")
    car, hour = np.nonzero((come[:, None] <= np.arange(72)) & (np.arange(72) < go[:, None]))
    peaks = np.hstack([np.eye(72)[:, hour], -np.eye(2)[np.arange(72) // 48]])
    needs = np.hstack([np.eye(12)[:, car], np.zeros((12, 2))])
    costs, bounds = [*price[hour % 24] / 1000, 10, 10], [(0, 11)] * len(car) + [(0, None)] * 2
    best = linprog(costs, peaks, np.zeros(72), needs, kwh, bounds)
    assert days["objective_eur"].sum() == near(best.fun)


def test_the_output_shows_the_bills_and_says_what_is_pro_rated(run):
    write_cars(("01-06 08:00", "01-06 12:00", 44), ("01-24 08:00", "01-24 12:00", 44))
    out = run(f"evaluate --env {site(BILLED)} --policy fcfs")
    assert "pro-rated: 1 of 1 bills" in out
    assert "2024-01-06 19 11.0 17.60 67.42 85.02 0.0" in " ".join(out.split())
    (row,) = json.loads(run(f"evaluate --env {site(BILLED + JANUARY)} --policy fcfs --json"))
    assert (row["bills"][0]["demand_eur"], row["borrowed"]) == (near(110), {})


@pytest.mark.parametrize(("limit", "sold"), [("", 120), ("export_kw = 10", 40)])
def test_only_a_stated_limit_holds_back_export(limit, sold):
    write_cars(("01-10 20:00", "01-10 21:00", 1))
    text = f"tariff = 0.2\npv_kw = 30\nslots = 2\nexport_eur_per_kwh = 0.05\n{limit}\n"
    (bill,) = played(text + series("irradiance", midday(1000)), charger_kw=7.4).attrs["bills"]
    parts = [bill[f"{name}_eur"] for name in ("energy", "export", "cost")]
    assert parts == near([0.2, -0.05 * sold, 0.2 - 0.05 * sold])


def test_what_is_left_in_the_battery_earns_nothing():
    write_cars(("01-10 18:00", "01-10 20:00", 1))
    text = 'battery_kwh = 100\n[tariff]\nweekday = { "00:00" = 0.1, "12:00" = 0.3 }'
    assert played(text)["cost_eur"].sum() == pytest.approx(0.1 / 0.95**2 + 0.005, abs=1e-5)
    filled = Bench("site.toml").run(lambda obs: np.ones(65))
    assert filled["cost_eur"].sum() == near(0.1 * 100 / 0.95 + 0.3)


@pytest.mark.parametrize("policy", ["fcfs", "mpc", None])
@pytest.mark.parametrize(
    ("cap", "more", "kw"), [(3, "", 0), (5, "", 4.83), (3, "charger_amps = 32", 2.76)]
)
def test_whole_amps_are_those_of_the_charger(policy, cap, more, kw):
    write_cars((*NOON, 40))
    bench = Bench(site(f"tariff = 0.2\nwhole_amps = true\ngrid_kw = {cap}\n{more}", 11.04))
    days = bench.run(make_policy(policy, bench.env) if policy else lambda obs: np.ones(64))
    assert days["delivered_kwh"].sum() == near(4 * kw)


def test_a_resampled_car_keeps_the_power_of_its_port():
    ports = {"DC": 60, **{f"A{k}": 3.7 for k in range(4)}}
    lines = [f'{name} = {{ node = "main", max_kw = {kw} }}' for name, kw in ports.items()]
    head = "version = 1\nvolts = 400\n[nodes]\nmain = { line_amps = 500 }\n[ports]\n"
    Path("wires.toml").write_text(head + "\n".join(lines))
    cars = daily(14, end="09:00", kwh=40) + daily(14) * 4
    write_cars(*cars, port=np.repeat(list(ports), 14), session_id=range(70))
    text = 'tariff = 0.2\nnetwork = "wires.toml"\n[splits]\ntrain = "2024-01-01:2024-01-14"'
    env = gym.make(ev_gym.register_site(site(text, 60)), resample=True)
    drawn = env.unwrapped.simulator.scenario.resampler(0).sessions
    assert ((drawn["kwh"] > 30) == (drawn["port"] == "DC")).all()
    assert set(drawn["port"]) == set(ports)


def test_resampling_shows_no_price_of_val_or_test():
    write_cars(*daily(50))
    held = [*range(1, 11), *range(21, 26)]
    text = series("prices", lambda t: np.where((t.month == 1) & t.day.isin(held), 900, 100))
    text += '[splits]\ntest = "2024-01-01:2024-01-10"\nval = "2024-01-21:2024-01-25"\n'
    env_id = ev_gym.register_site(
        site(text + 'train = ["2024-01-11:2024-01-20", "2024-01-26:2024-02-15"]')
    )
    envs = gym.make_vec(env_id, 64, resample=True)
    view = envs.unwrapped.view(envs.reset(seed=0)[0])
    shown = np.append(view.price_eur_per_kwh, view.price_forecast_eur_per_kwh)
    assert shown.max() == near(0.1)
    with pytest.raises(OptionError, match="2024-01-01 is a day of val or test"):
        gym.make(env_id, split="test", resample=True)


def test_price_minutes_follows_the_tariff():
    write_cars(("01-10 07:00", "01-10 08:00", 2.75))
    rates = '[tariff]\nweekday = { "00:00" = 0.1, "07:15" = 0.3 }'
    assert played(rates)["cost_eur"].sum() == near(0.275)
    assert played(series("prices", 100) + rates)["cost_eur"].sum() == near(0.55)
    with pytest.warns(DataWarning, match="tariff change within"):
        played(f"{series('prices', 100)}price_minutes = 60\n{rates}")


def test_prices_and_a_tariff_add_up_and_the_tariff_is_known():
    write_cars(("01-12 10:00", "01-12 14:00", 10))
    text = series("prices", 100) + "[tariff]\nweekday = 0.05\nsaturday = 0.01"
    assert played(text)["cost_eur"].sum() == near(1.5)
    env = Bench("site.toml").env
    ahead = env.unwrapped.view(env.reset()[0]).price_forecast_eur_per_kwh
    assert ahead.tolist() == near([0.15] * 23 + [0.11])


def test_saturdays_sundays_and_holidays():
    season = Season(weekday={0: 0.3}, weekend={0: 0.2}, sunday={0: 0.1})
    tariff = Tariff([season], holidays=["01-01", date(2024, 1, 3), "2023-01-04"])
    prices = tariff.prices(date(2024, 1, 1), date(2024, 1, 7), ZONE)
    assert prices.iloc[::24].tolist() == [100, 300, 100, 300, 300, 200, 100]
    write_cars((*NOON, 10))
    text = "[tariff]\nweekday = 0.3\nsunday = 0.1\nholidays = [2024-01-10]"
    assert played(text)["cost_eur"].sum() == near(1)


def test_an_inverters_empty_nights_are_dark_and_its_empty_days_are_missing():
    def output(times):
        return np.select([times.hour.isin([9, 14]), midday(True, False)(times)], [1, 6], np.nan)

    write_cars((*NOON, 44))
    with pytest.warns(DataWarning, match="at night, which count as 0"):
        days = played(f"tariff = 0.2\n{series('solar', output)}")
    assert (days["solar_kwh"].sum(), days["cost_eur"].sum()) == near((24, 4))
    broken = series("solar", lambda t: np.where((t.day == 10) & (t.hour > 11), np.nan, output(t)))
    with pytest.warns(DataWarning), pytest.raises(DataError, match="No solar for 12 hours"):
        played(f"tariff = 0.2\n{broken}")


@pytest.mark.parametrize("kind", ["solar", "grid_limit"])
def test_a_remedy_names_no_flag_that_does_not_exist(kind):
    write_cars((*NOON, 10))
    Path("kw.csv").write_text("time,power\n2024-01-10 10:00,5\n2024-01-10 10:15,5\n")
    with pytest.raises(DataError, match=rf"under \[{kind}\] in the site file\.$"):
        played(f'tariff = 0.2\n{kind} = "kw.csv"')


@pytest.mark.parametrize("column", ["port", "Connector"])
def test_a_port_may_be_named_dc(column):
    write_cars(*daily(3), **{column: ["A1", "DC", "A2"]})
    assert read_sessions("cars.csv", timezone=ZONE)["port"].tolist() == ["A1", "DC", "A2"]


def test_an_implausible_row_is_named_and_sizes_no_charger(run):
    write_cars(*daily(5, kwh=50), ("01-08 08:00", "01-09 01:15", 1430))
    with pytest.warns(DataWarning, match="Implausible.*2024-01-08 08:00 with 1,430") as caught:
        played("tariff = 0.2", charger_kw=7)
    assert not any("charger_kw=" in str(each.message) for each in caught)
    assert tomllib.loads(run(f"data init cars.csv --timezone {ZONE} --overwrite"))["charger_kw"] < 7


@pytest.mark.parametrize(
    ("columns", "peak_kw"),
    [
        ({"Charging time (min)": [60] * 20 + [180] * 20}, 21 + 7),
        ({"port": ["fast"] * 20 + ["slow"] * 20}, 22 + 3.7),
        ({}, 44),
    ],
)
def test_a_draft_finds_each_cars_power_or_says_that_it_cannot(run, columns, peak_kw):
    write_cars(*daily(20, end="09:00", kwh=21), *daily(20, kwh=21), **columns)
    run(f"data init cars.csv --timezone {ZONE}")
    (row,) = json.loads(run("evaluate --env site.toml --policy fcfs --json"))
    assert (row["peak_grid_kw"], row["cut_kwh"]) == near((peak_kw, 0))
    assert ("overstated" in row["borrowed"].get("cars' power", "")) == (not columns)


def test_a_draft_splits_on_whole_months_and_serves_a_short_stay(run):
    write_cars(*daily(100, end="08:15", kwh=12)[4::5])
    draft = tomllib.loads(run(f"data init cars.csv --timezone {ZONE} --demand-charge 15"))
    assert list(draft["splits"].values()) == [
        "2024-01-05:2024-01-31",
        "2024-02-01:2024-02-29",
        "2024-03-01:2024-03-31",
    ]
    bench = Bench("site.toml", "val")
    days = bench.run(Oracle(bench.env))
    assert (days["unmet_kwh"].sum(), days["demand_eur"].sum()) == near((0, 15 * 48))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step_minutes = 5\ndemand_eur_per_kw = 10", "peak of one step of 5 minutes"),
        ('network = "wires.toml"\nload = "load.csv"', "loads none of the network's lines"),
        ('network = "wires.toml"\n[port_kw]\nA = 3.7', "taken to load all three"),
        ("whole_amps = true\n[port_kw]\nA = 3.7", "a limit of its own"),
    ],
)
def test_what_is_not_modelled_is_said(text, message):
    write_cars((*NOON, 10), port="A")
    series("load", 5)
    wires = "version = 1\nvolts = 230\nnodes.main.line_amps = 32\n"
    Path("wires.toml").write_text(wires + 'ports.A = { node = "main", phases = "ABC" }')
    with pytest.warns(DataWarning, match=message):
        Bench(site(f"tariff = 0.2\n{text}"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tariff = 0.2\nexport_kw = 5", "add export_eur_per_kwh"),
        ("tariff = 0.2\nbilling_day = 31", "billing_day must be"),
        ("tariff = 0.2\nsolar = 'cars.csv'\npv_kw = 5", "leave out pv_kw"),
        ("tariff = 0.2\ndemand_eur_per_kw = { '08:00' = 9 }", "not modelled"),
        ("[tariff]\nweekday = 0.2\nholidays = ['25-12']", "A holiday cannot fall on '25-12'"),
        ("tariff = 0.2\nport_kw = { B = 7 }", "'B', which is no session's port"),
    ],
)
def test_a_mistake_names_its_remedy(text, message):
    write_cars((*NOON, 10), port="A")
    with pytest.raises((OptionError, DataError), match=message):
        Bench(site(text))


def test_tuning_prints_a_policy_that_does_better_and_reads_no_test_day(run):
    write_cars(*daily(4, "08:00", "12:00", 8), *daily(6, "11:00", "12:00", 10))
    splits = '[splits]\ntrain = "2024-01-01:2024-01-03"\nval = "2024-01-04:2024-01-04"\n'
    site(f'{BILLED}{splits}test = "2024-01-05:2024-01-06"')
    text = run("tune --env site.toml --policy capped-llf").strip()
    policies = f"--policy capped-llf --policy {text}"
    before, after = json.loads(run(f"evaluate --env site.toml --split train {policies} --json"))
    assert after["score"] > before["score"] + 10
    write_cars(*daily(4, "08:00", "12:00", 8), *daily(4, "11:00", "12:00", 10), *daily(6)[4:])
    assert run("tune --env site.toml --policy capped-llf").strip() == text
    assert "no settings to tune" in run("tune --env site.toml --policy fcfs", code=1)


def test_a_stored_result_has_a_row_for_each_bill_and_lends_its_references():
    write_cars(*daily(33)[29:])
    site(f'{BILLED}[splits]\ntest = "2024-01-30:2024-02-02"')
    job = Job(env_id="site.toml", split="test", options={}, name="llf", policy="llf")
    bench = worker.load(job)
    result = worker.scored(worker.blank(job, bench), bench, worker.policy_of(job, bench), None)
    assert [row[:2] for row in result.rows] == [["2024-01-30", 2], ["2024-02-01", 2]]
    assert worker._hold(bench, worker.References.of(result))
    assert result.task_hash != worker.blank(job, Bench("site.toml", days="month")).task_hash
