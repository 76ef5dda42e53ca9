import json
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest
from paper_reference import month_eur
from typer.testing import CliRunner

from ev_gym.baselines.optimization import solvers
from ev_gym.data import benchmark, read_irradiance, read_prices, read_sessions
from ev_gym.errors import DataError, DataWarning, OptionError
from ev_gym.experiments.cli.main import app
from ev_gym.experiments.reproduce.budget import judge, robust_problem, trade_off
from ev_gym.experiments.reproduce.inputs import PaperInputs, parse_months
from ev_gym.experiments.reproduce.monthly import monthly
from ev_gym.experiments.reproduce.profile import profile
from ev_gym.experiments.reproduce.runtime import all_at_once
from support import SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("error::ev_gym.errors.DataWarning")

HOURS = pd.date_range("2018-11-01", "2019-06-30", freq="h", tz="UTC")
NIGHTS = pd.Series(np.where(HOURS.hour == 2, 20.0, 100.0), HOURS)
"""100 EUR/MWh, but 20 from 02:00 UTC."""
SUN = pd.Series(np.where(HOURS.hour == 23, 250.0, 0.0), HOURS)
"""4 kW from 23:00 UTC."""


def cars(*rows):
    """Each row is an arrival in UTC, a stay in hours and a need."""
    arrival = pd.to_datetime([row[0] for row in rows], utc=True)
    departure = arrival + pd.to_timedelta([row[1] for row in rows], unit="h")
    table = pd.DataFrame({"arrival": arrival, "departure": departure, "kwh": [r[2] for r in rows]})
    with warnings.catch_warnings(action="ignore"):  # of gaps
        return read_sessions(table)


def inputs_of(sessions, prices=NIGHTS, site="caltech", **changes):
    return PaperInputs(site, {"sessions": sessions, "prices": prices, "irradiance": SUN}, changes)


OVERNIGHT = cars(("2019-01-31 22:00", 6, 9.0), ("2019-03-01 01:00", 1, 4.5))


def test_a_car_belongs_to_the_utc_month_of_its_arrival_and_stays_into_the_next():
    local = OVERNIGHT.assign(arrival=OVERNIGHT["arrival"].dt.tz_convert("America/Los_Angeles"))
    table = monthly(inputs_of(local), budget=0).set_index(["month", "solar"])
    euros = table[["fcfs_eur", "optimal_eur", "mpc_eur"]]
    assert list(table["sessions"]) == [1, 1, 0, 0, 1, 1]
    assert list(euros.loc["2019-01", False]) == pytest.approx([1.0, 0.2, 0.2], abs=1e-5)
    assert list(euros.loc["2019-01", True]) == pytest.approx([1.0, 0.12, 0.12], abs=1e-5)
    assert list(euros.loc["2019-02", False]) == [0, 0, 0]
    assert list(euros.loc["2019-03", False]) == pytest.approx([0.5, 0.5, 0.5], abs=1e-5)
    savings = table.xs(False, level="solar")["optimal_saving_percent"]
    assert list(savings) == pytest.approx([80, np.nan, 0], nan_ok=True, abs=1e-3)


def test_the_bill_leaves_out_unmet_energy_and_the_saving_counts_it():
    sessions = cars(("2019-01-10 01:00", 2, 9.0), ("2019-01-10 01:01", 59 / 60, 9.0))
    (row,) = monthly(inputs_of(sessions, grid_kw=10), solar=[False]).itertuples()
    assert (row.fcfs_eur, row.fcfs_unmet_kwh) == pytest.approx((1.0, 9.0), abs=1e-4)
    assert (row.optimal_eur, row.optimal_unmet_kwh) == pytest.approx((1.2, 0.0), abs=1e-4)
    assert row.fcfs_objective_eur == pytest.approx(10.0, abs=1e-4)
    assert row.optimal_saving_percent == pytest.approx(88.0, abs=1e-3)


def test_a_need_that_no_charger_could_meet_is_reported():
    sessions = cars(("2019-01-10 01:00", 1, 40.0))
    (row,) = monthly(inputs_of(sessions, site="jpl"), solar=[False]).itertuples()
    assert (row.needed_kwh, row.cut_kwh) == pytest.approx((33.75, 6.25))


def test_random_months_agree_with_the_papers_equations():
    random = np.random.default_rng(0)
    arrivals = pd.Timestamp("2019-01-29") + pd.to_timedelta(random.integers(0, 7200, 50), unit="m")
    sessions = cars(
        *zip(arrivals, random.integers(1, 60, 50), random.uniform(2, 40, 50), strict=True)
    )
    prices = pd.Series(random.uniform(0, 90, len(HOURS)), HOURS)
    table = monthly(inputs_of(sessions, prices, "jpl", grid_kw=12))
    assert len(table) == 4 and table["fcfs_unmet_kwh"].max() > 1
    for row in table.itertuples():
        expected = month_eur(sessions, prices, SUN if row.solar else None, row.month, 37.5, 12)
        found = (row.fcfs_eur, row.fcfs_unmet_kwh, row.optimal_objective_eur)
        assert found == pytest.approx(expected, abs=1e-3)
        assert row.mpc_objective_eur >= row.optimal_objective_eur - 1e-3


def test_months_beyond_the_sessions_are_left_out_aloud():
    inputs = inputs_of(OVERNIGHT)
    with pytest.warns(DataWarning, match="Left out 2018-12, which"):
        table = monthly(inputs, parse_months("2018-12:2019-01"), solar=[False])
    assert list(table["month"]) == ["2019-01"]
    with pytest.raises(DataError, match="no sessions in 2020-01: choose --months"):
        monthly(inputs, parse_months("2020-01"))


def test_a_month_without_prices_is_left_out_by_default_and_refused_by_name():
    inputs = inputs_of(OVERNIGHT, NIGHTS[:"2019-02-10"])
    with pytest.warns(DataWarning, match="Left out 2019-03. No prices"):
        assert list(monthly(inputs, solar=[False])["month"]) == ["2019-01", "2019-02"]
    with pytest.raises(DataError, match="No prices"):
        monthly(inputs, parse_months("2019-03"))


def test_prices_without_history_give_the_same_optimum_and_one_warning():
    inputs = inputs_of(OVERNIGHT, NIGHTS["2019-01-31":"2019-02-01"])
    with pytest.warns(DataWarning, match="No earlier day of prices") as caught:
        table = monthly(inputs, parse_months("2019-01"))
    assert len(caught) == 1
    assert list(table["optimal_eur"]) == pytest.approx([0.2, 0.12], abs=1e-5)


def test_a_tariff_keeps_to_the_stations_clock():
    from ev_gym.data.tariffs import TARIFFS

    name, tariff = next(iter(TARIFFS.items()))
    local = tariff.prices(date(2019, 1, 30), date(2019, 2, 2), "America/Los_Angeles")
    table = profile(inputs_of(OVERNIGHT, name), (date(2019, 1, 31), date(2019, 1, 31)))
    expected = local.tz_convert("UTC")["2019-01-31":"2019-01-31"]
    assert expected.nunique() > 1
    assert list(table["price_eur_per_mwh"]) == pytest.approx(list(expected))


def test_without_files_the_benchmarks_recorded_months_are_used(monkeypatch):
    sessions = cars(("2019-05-31 22:00", 6, 9.0), ("2020-01-01 02:00", 1, 9.0))
    monkeypatch.setattr(benchmark, "benchmark_sessions", lambda site: sessions)
    monkeypatch.setattr(benchmark, "benchmark_prices", lambda: NIGHTS)
    rows = json.loads(run("monthly", "--no-solar", "--json").stdout)
    assert [row["site"] for row in rows] == ["caltech"] * 6 + ["jpl"] * 8
    assert (rows[0]["month"], rows[0]["optimal_eur"]) == ("2019-05", pytest.approx(0.2, abs=1e-5))
    assert "benchmark" in rows[0]["data"]["prices"]
    with pytest.raises(DataError, match="no sessions in 2020-01"):
        run("monthly", "--no-solar", "--months", "2020-01")


@pytest.mark.parametrize("step_minutes", [15, 60])
def test_the_profile_includes_cars_from_the_day_before(step_minutes):
    sessions = cars(("2019-01-09 22:00", 6, 9.0), ("2019-01-10 05:00", 1, 4.5))
    day = date(2019, 1, 10)
    table = profile(inputs_of(sessions, step_minutes=step_minutes), (day, day))
    assert table["time_utc"][2] == "2019-01-10T02:00:00Z"
    assert list(table["price_eur_per_mwh"]) == pytest.approx([100, 100, 20] + [100] * 21)
    assert list(table["fcfs_kw"]) == pytest.approx([0] * 5 + [5] + [0] * 18, abs=1e-4)
    assert list(table["optimal_kw"]) == pytest.approx([0, 0, 10, 0, 0, 5] + [0] * 18, abs=1e-4)


def test_every_plan_is_judged_against_the_same_budget():
    """60 kWh in 60 hours: the first at 99 EUR/MWh, the others at 100, each up to 25% dearer."""
    prices = pd.Series(np.where(HOURS == "2019-01-07 00:00Z", 99.0, 100.0), HOURS)
    inputs = inputs_of(cars(("2019-01-07 00:00", 60, 54.0)), prices)
    bench = inputs.bench((date(2019, 1, 7), date(2019, 1, 13)), solar=False)
    table = judge(robust_problem(bench, 25), (0, 15, 30))
    spread = 60 * 60 / (59 / 0.1 + 1 / 0.099)  # the same euros at stake in every hour
    assert list(table["nominal_eur"]) == pytest.approx([5.94, spread, spread])
    assert list(table["worst_case_eur"]) == pytest.approx([5.94 * 1.25] + [spread * 1.125] * 2)


def test_a_negative_price_has_a_positive_bound():
    inputs = inputs_of(cars(("2019-01-07 00:00", 1, 9.0)), -NIGHTS)
    bench = inputs.bench((date(2019, 1, 7), date(2019, 1, 7)), solar=False)
    assert list(judge(robust_problem(bench, 25), [0]).loc[0]) == pytest.approx([-1, -0.75, 0])


DAYS = pd.date_range("2019-01-05 20:00", "2019-02-12 20:00", freq="D")
WEEKS = cars(*((day, 8 + day.day, 5.0 + day.day) for day in DAYS), ("2019-01-23", 5, 9.0))


def test_the_curve_takes_whole_weeks_and_the_table_the_one_nearest_the_papers():
    result = trade_off(inputs_of(WEEKS))
    assert result.weeks == ["2019-01-07", "2019-01-14", "2019-01-21", "2019-01-28", "2019-02-04"]
    assert (result.week, result.sessions) == (date(2019, 1, 21), 8)
    curve = result.curve
    needed_kwh = WEEKS["kwh"][WEEKS["arrival"].between("2019-01-07", "2019-02-11")].sum()
    assert curve["nominal_eur"][0] == pytest.approx(needed_kwh / 0.9 * 0.02, rel=1e-6)
    assert curve["worst_case_eur"][30] == pytest.approx(curve["worst_case_eur"].min())


def test_intervals_hold_the_estimate_and_need_enough_weeks():
    prices = pd.Series(np.random.default_rng(1).uniform(48, 52, len(HOURS)), HOURS)
    row = trade_off(inputs_of(WEEKS, prices)).curve.loc[30]
    for name in ("nominal_change_percent", "worst_case_change_percent"):
        assert row[f"{name}_low"] < row[name] < row[f"{name}_high"]
    few = trade_off(inputs_of(WEEKS, prices), parse_months("2019-02")).curve
    assert few["nominal_change_percent_low"].isna().all()


@pytest.mark.parametrize("share", [0.0, 0.99])
def test_a_timed_problem_has_all_its_cars_present_at_once(share):
    month = robust_problem(inputs_of(WEEKS).bench(parse_months("2019-01"), solar=False), 25)
    problem = all_at_once(month, 50, share)
    assert (problem.arcs.period == 0).sum() == 50
    assert len(problem.price_eur) == problem.edges[-1] == 24
    assert problem.bound_eur == pytest.approx(0.25 * problem.price_eur)


def run(*arguments):
    return CliRunner().invoke(app, ["reproduce", *arguments], catch_exceptions=False)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ev_gym.experiments.reproduce.runtime._LEAST_SECONDS", 1e-9)
    WEEKS[:9].to_csv("cars.csv", index=False)
    NIGHTS[:"2019-02"].rename("price_eur_per_mwh").rename_axis("time").to_csv("[b]prices$$.csv")
    return ["--site", "jpl", "--sessions", "cars.csv", "--prices", "[b]prices$$.csv", "--no-solar"]


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["monthly"], "2019-01"),
        (["profile", "--days", "2019-01-08"], "2019-01-08 02:00"),
        (["budget"], "The week from 2019-01-07, 7 sessions"),
        (["runtime", "--problems", "1"], "clarabel"),
    ],
)
@pytest.mark.slow
def test_each_experiment_names_its_data_and_gives_a_table_and_a_figure(
    files, tmp_path, arguments, shown
):
    text = run(*arguments, *files).stdout
    assert "Prices: [b]prices$$.csv" in text and shown in text
    assert (tmp_path / f"reproduce-{arguments[0]}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_bill_is_in_dollars_on_the_published_tariff(files, tmp_path):
    arguments = ["--sessions", "cars.csv", "--months", "2019-01", "--plot", "bill.png", "--json"]
    (row,) = json.loads(run("bill", *arguments).stdout)
    assert (row["currency"], row["data"]["prices"], row["sessions"]) == ("USD", "sce-tou-ev-4", 9)
    assert row["unmet_kwh"] < 0.01 and 0 < row["demand_usd"] < row["total_usd"]
    assert (tmp_path / "bill.png").read_bytes().startswith(b"\x89PNG")


def test_json_stands_alone_and_draws_nothing(files, tmp_path):
    result = run("monthly", *files, "--json")
    (row,) = json.loads(result.stdout)
    assert (row["month"], row["solar"], row["days_with_cars"]) == ("2019-01", False, 9)
    assert row["optimal_eur"] == pytest.approx(row["fcfs_eur"] / 5, rel=1e-5)
    assert row["data"]["sessions"] == "cars.csv" and "cars.csv" in result.stderr
    assert "mpc_eur" in row and not list(tmp_path.glob("*.png"))
    document = json.loads(run("budget", *files, "--json").stdout)
    assert [row["budget"] for row in document["table"]] == [0, 15, 30]
    rows = json.loads(run("runtime", *files, "--problems", "1", "--json").stdout)
    expected = [(size, solver) for size in (10, 25, 50) for solver in solvers.SOLVERS]
    assert [(row["cars"], row["solver"]) for row in rows] == expected
    assert max(row["objective_gap"] for row in rows) < 1e-6


def test_the_profile_says_when_it_cannot_show_the_papers_days(files):
    with pytest.warns(DataWarning, match="lack the paper's 2019-05-01 to 2019-05-02"):
        rows = json.loads(run("profile", *files, "--json").stdout)
    assert len(rows) == 48


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["monthly", "--months", "2019-13"], "names no months"),
        (["monthly", "--months", "2019-03:2019-01"], "swap them"),
        (["monthly", "--budget", "-1"], "budget must be"),
        (["monthly", "--option", "clock=wall"], "cannot be changed"),
        (["monthly", "--plot", "figure.txt"], "Cannot draw"),
        (["monthly", "--site", "mars"], "site must be"),
        (["profile", "--days", "2020-01-01"], "choose --days"),
        (["profile", "--days", "2019-01-01:2019-12-31"], "at most 62 days"),
        (["budget", "--week", "9999-12-31"], "choose --week"),
        (["budget", "--months", "2020-01"], "no week from Monday"),
        (["budget", "--bound", "nan"], "bound must be"),
        (["runtime", "--problems", "0"], "problems must be"),
    ],
)
def test_a_mistake_is_named(files, arguments, message):
    with pytest.raises((OptionError, DataError), match=message):
        run(arguments[0], *files, *arguments[1:])


@pytest.fixture(scope="module")
def papers():
    folder = SHARED / "data"
    with warnings.catch_warnings(action="ignore"):  # of gaps
        series = {
            "prices": read_prices(folder / "prices_spain.csv.gz"),
            "irradiance": read_irradiance(folder / "irradiance_madrid.csv.gz"),
        }
        return {
            site: series | {"sessions": read_sessions(folder / f"sessions_{site}.csv.gz")}
            for site in ("caltech", "jpl")
        }


@needs_shared
@pytest.mark.parametrize(
    ("site", "month", "solar", "fcfs_eur", "optimal_eur"),
    [
        ("caltech", "2018-04", False, 108.88, 92.53),
        ("caltech", "2018-10", False, 1633.91, 1467.88),
        ("caltech", "2018-10", True, 1555.83, 1329.61),
        ("jpl", "2018-09", False, 779.54, 729.90),
        ("jpl", "2019-12", False, 953.51, 748.47),
    ],
)
@pytest.mark.slow
def test_the_papers_months(papers, site, month, solar, fcfs_eur, optimal_eur):
    (row,) = monthly(
        PaperInputs(site, papers[site]), parse_months(month), solar=[solar]
    ).itertuples()
    assert (row.fcfs_eur, row.optimal_eur) == pytest.approx((fcfs_eur, optimal_eur), abs=0.006)


@needs_shared
def test_a_month_with_a_leap_day_and_unmet_energy(papers):
    sessions, prices, sun = (papers["jpl"][kind] for kind in ("sessions", "prices", "irradiance"))
    with pytest.warns(DataWarning, match="lacks 29 February"):
        table = monthly(PaperInputs("jpl", papers["jpl"]), parse_months("2020-02"), solar=[True])
    sun = sun.asfreq("h")
    expected = month_eur(sessions, prices, sun.fillna(sun.shift(24)), "2020-02", 37.5)
    found = table[["fcfs_eur", "fcfs_unmet_kwh", "optimal_objective_eur"]].iloc[0]
    assert list(found) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_the_least_bill_of_a_month_is_the_published_one():
    from ev_gym.data.benchmark import benchmark_sessions
    from ev_gym.experiments.reproduce.bill import bills

    months = {month: parse_months(month) for month in ("2019-05", "2019-06")}
    table = bills("caltech", benchmark_sessions("caltech"), months, network=True)
    assert table["total_usd"].tolist() == pytest.approx([1214.01, 1447.28], rel=1e-3)
    assert table["demand_usd"].tolist() == pytest.approx([584.92, 490.41], rel=1e-3)
    assert table["unmet_kwh"].sum() < 0.01
