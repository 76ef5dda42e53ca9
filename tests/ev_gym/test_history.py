"""`history=True`: what it shows, and that it shows nothing but the past."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from ev_gym.baselines import Oracle
from ev_gym.cars import HISTORY_INPUTS, INPUTS, CarInterface
from ev_gym.data.benchmark import benchmark_sessions
from ev_gym.env import EVStationEnv
from ev_gym.errors import OptionError
from ev_gym.experiments.plots import episode
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.scenario.diagnostics import StationWarning
from ev_gym.scenario.episodes import build
from ev_gym.scenario.generated import pool
from ev_gym.scenario.peaks import least_peak_kwh
from ev_gym.scenario.preparation import prepare
from ev_gym.scenario.sources import gather
from support import DAY, ZONE, least_peak_by_lp, options, play

ID, REALISTIC = "EVStation-Caltech-v0", "EVStation-Caltech-Realistic-v0"
DAILY = ("past_peaks", "expected_cars", "expected_need", "expected_stay")
HABITS = ("usual_stay", "usual_need", "known_sessions")
PLAIN = {"charger_kw": 10, "efficiency": 1.0, "history": True}


def ago(days, arrival, departure, kwh, *stated):
    """A car of an earlier day, for `options`. A stated plan is a stay and an energy."""
    start = -24 * days
    plan = (start + arrival + stated[0], stated[1]) if stated else ()
    return (start + arrival, start + departure, kwh, *plan)


def views(*cars, **more):
    """The observations of a made-up day, which is a Wednesday unless it is named."""
    env = gym.make(ID, **options(*cars, **PLAIN | more)).unwrapped
    return env.view(play(env, -1.0)[0])


def parts(env, observations, names):
    return np.hstack([observations[:, env.layout[name]] for name in names if name in env.layout])


@pytest.mark.parametrize("seed", range(12))
def test_the_least_peak_equals_a_linear_program(seed):
    random = np.random.default_rng(seed)
    come = np.sort(random.uniform(0, 40, random.integers(1, 25))).round(seed % 3)
    go = come + random.uniform(0.6, 30, len(come)).round(seed % 3)
    per_step = random.choice([1.0, 2.0, 12.0], len(come))
    need = random.uniform(0, 1.1, len(come)) ** (1 + seed % 2) * per_step * (go - come)
    expected = least_peak_by_lp(come, go, per_step, np.minimum(need, per_step * (go - come)))
    assert least_peak_kwh(come, go, per_step, need) == pytest.approx(expected, rel=1e-6)


def test_a_garages_history_equals_what_its_records_give():
    """The days before 10 February 2020 that lie in January were not recorded."""
    env = gym.make("EVStation-Caltech-Congested-v0", split="2020-02-10:2020-02-10", history=True)
    view, today = env.unwrapped.view(env.reset(seed=0)[0]), pd.Timestamp("2020-02-10", tz=ZONE)
    cars = benchmark_sessions("caltech")
    cars = cars[(cars["departure"] <= today) & (cars["arrival"] >= "2020-02-01")]
    come = (cars["arrival"] - today).dt.total_seconds() / 3600
    stay = ((cars["departure"] - cars["arrival"]).dt.total_seconds() / 3600).clip(upper=24)
    need = np.minimum(cars["kwh"], 0.9 * 6.656 * stay)
    cars = pd.DataFrame({"day": -(come // 24), "come": come % 24, "stay": stay, "need": need})
    peaks = [
        4 * least_peak_by_lp(4 * d.come, 4 * (d.come + d.stay), 0 * d.need + 1.664, d.need / 0.9)
        for _, d in cars.groupby("day")
    ]
    assert view.past_peaks_kw[:9] == pytest.approx(peaks, rel=1e-5)
    assert np.isnan(view.past_peaks_kw[9:]).all()
    nine = cars[cars["day"].between(3, 7) & (cars["come"] // 1 == 9)]
    found = (view.expected_cars[9], view.expected_need_kwh[9], view.expected_stay_hours[9])
    assert found == pytest.approx((len(nine) / 5, nine["need"].mean(), nine["stay"].mean()))


def test_a_car_counts_from_the_day_after_it_has_left():
    cars = ago(2, 8, 12, 8), ago(1, 8, 12, 12), ago(1, 22, 26, 36), (20, 30, 1)
    view = views(*cars)
    assert view.past_peaks_kw[0, :2] == pytest.approx([3, 2])
    assert (view.past_peaks_kw[:96, 0] == view.past_peaks_kw[0, 0]).all()
    assert view.past_peaks_kw[96, :3] == pytest.approx([0, 9, 2])


@pytest.mark.parametrize("more", [{}, {"price_minutes": 15, "step_minutes": 5}])
def test_each_hour_expects_the_cars_of_its_kind_of_day(more):
    """Friday looks back on one week, with three cars at 9 on weekdays and one on Sunday."""
    cars = ago(7, 9.5, 11.5, 10), ago(2, 9, 13, 4), ago(2, 9.9, 15.9, 4), ago(5, 7, 8, 3)
    view = views(*cars, (20, 21, 1), day="2019-06-14", **more)
    per_hour = 60 // more.get("step_minutes", 15)
    first, last, next_hour = view[8 * per_hour], view[9 * per_hour - 1], view[9 * per_hour]
    assert first.expected_cars == pytest.approx([0, 3 / 5, *[0] * 21, 1 / 2])
    assert first.expected_need_kwh[[1, 23]] == pytest.approx([6, 3])
    assert first.expected_stay_hours[[1, 23]] == pytest.approx([4, 1])
    assert (last.expected_cars == first.expected_cars).all()
    assert next_hour.expected_cars == pytest.approx([3 / 5, *[0] * 21, 1 / 2, 0])


@pytest.mark.parametrize(("day", "hours"), [("2019-03-10", 8), ("2019-11-03", 10)])
def test_expected_cars_come_by_the_wall_clock_when_it_changes(day, hours):
    """On these Sundays, 09:00 is 8 and 10 hours after midnight."""
    view = views(ago(1, 9, 10, 5), (15, 16, 1), day=day)
    for hour in (0, 1, 4, hours):
        assert np.flatnonzero(view.expected_cars[4 * hour]).tolist() == [hours - hour]
    assert view.hour_of_day[4 * hours] == 9


def test_a_long_gap_is_unrecorded_and_a_short_one_is_empty():
    cars = [ago(days, 9, 10, 5) for days in (0, 1, 8, 16, 17)]
    with pytest.warns(StationWarning, match="from 2019-05-28 to 2019-06-03. History marks 7"):
        view = views(*cars)
    expected = [5, *[0] * 6, 5, *[np.nan] * 7, 5, 5, *[np.nan] * 11]
    assert view.past_peaks_kw[0] == pytest.approx(expected, nan_ok=True)
    assert view.expected_cars[0, 9] == pytest.approx(3 / 7)  # one of the four came on a Sunday
    views(*cars, history=False)  # warnings are errors
    views(ago(50, 9, 10, 5), *(ago(days, 9, 10, 5) for days in range(0, 36, 7)))


def test_habits_are_the_medians_of_a_drivers_last_five_sessions():
    mine = [ago(k, 8, 8 + k, k + 10, 9, 30) for k in range(2, 9)]
    unended, today, other = ago(1, 23, 25, 9, 9, 30), (2, 3, 1, 11, 30), ago(3, 8, 9, 7, 4, 20)
    now = (8, 9, 5, 17, 30), (8, 9, 5, 12, 20), (8, 9, 5, 12, 21), (8, 9, 5)
    view = views(*mine, unended, today, other, ago(2, 1, 2, 3), *now, stated_plans=True)[32]
    assert view.known_sessions[:5].tolist() == [5, 1, 0, 0, 0]
    assert view.usual_stay_hours[:5] == pytest.approx([4, 1, 0, 0, 0])
    assert view.usual_need_kwh[:5] == pytest.approx([14, 7, 0, 0, 0])


def test_a_column_of_drivers_overrules_the_stated_plans():
    cars = ago(2, 8, 11, 6, 9, 30), ago(1, 8, 9, 7, 4, 20), (8, 9, 5, 12, 20)
    scenario, task = prepare(options(*cars, stated_plans=True, **PLAIN))
    sources = gather(scenario.station, task)
    sources = replace(sources, sessions=sources.sessions.assign(driver=["a", "b", "a"]))
    assert scenario.cars["usual_kwh"].tolist() == [7]
    assert build(scenario.station, task, sources).cars["usual_kwh"].tolist() == [6]


def corrupted(sessions, midnight):
    """What had not ended by then gets other true plans, and half of the later cars never come."""
    late = sessions["departure"] > midnight
    changed = sessions.assign(
        kwh=sessions["kwh"] * np.where(late, 0.37, 1),
        departure=sessions["departure"] + pd.to_timedelta(7 * late, "min"),
    )
    later = sessions["arrival"] > midnight + pd.Timedelta(hours=25)
    return changed[~later | (np.arange(len(later)) % 2 == 0)]


@pytest.mark.parametrize("kind", ["recorded", "own", "synthetic", "resampled"])
@pytest.mark.filterwarnings("ignore::ev_gym.errors.DataWarning")
def test_no_session_that_had_not_ended_changes_a_days_history(kind):
    given = gym.spec(REALISTIC).kwargs | {"history": True, "split": "2019-09-20:2019-09-30"}
    given |= {"synthetic": kind == "synthetic", "resample": kind == "resampled"}
    if kind == "own":
        given["sessions"] = benchmark_sessions("caltech")[3200:4600]
    scenario, task = prepare(given)
    sources = scenario.resampler(1) if scenario.resampler else gather(scenario.station, task)
    sources = replace(sources, periods=task.periods())
    cars, task = sources.sessions, replace(task, resample=False)
    days = cars["departure"].dt.normalize()
    overnight = (cars["arrival"] < days) & days.between("2019-09-21", "2019-09-28")
    midnight = days[overnight].iloc[-1]

    def history(sessions, day):
        made = build(scenario.station, task, replace(sources, sessions=sessions))
        env = EVStationEnv.from_scenario(made, task)
        seen = play(env, -1.0, day=day.date())[0][:96]
        arrived = env.view(seen).present & (env.view(seen).hours_since_arrival <= 0)
        habits = [seen[:, env.layout[name]][arrived] for name in HABITS]
        return parts(env, seen, DAILY), np.sort(habits)

    changed = corrupted(cars, midnight)
    true, same = history(cars, midnight), history(changed, midnight)
    np.testing.assert_array_equal(true[0], same[0])
    np.testing.assert_array_equal(true[1], same[1])
    assert (true[0][0, :28] > 0).sum() > 20 and (kind == "synthetic" or true[1].any())
    tomorrow = midnight + pd.Timedelta(days=1)
    assert (history(cars, tomorrow)[0] != history(changed, tomorrow)[0]).any()


@pytest.mark.parametrize("number", [1, 3])
def test_no_car_that_had_not_left_changes_a_generated_history(number, monkeypatch):
    """These are homes and a depot, whose cars stay overnight."""

    def history():
        env = gym.make("EVStation-Any-v0", split="val", stations=4, days=3).unwrapped
        return parts(env, play(env, -1.0, station=number)[0], DAILY)

    def draw_cars(*arguments):
        cars, ports = original(*arguments)
        cars["need_kwh"][cars["departure_s"] > 29 * 86_400] *= 0.37
        return cars, ports

    true, original = history(), pool.draw_cars
    monkeypatch.setattr(pool, "draw_cars", draw_cars)
    changed = history()
    np.testing.assert_array_equal(true[:192], changed[:192])
    assert (true[192] != changed[192]).any()


@pytest.mark.parametrize("env_id", [REALISTIC, "EVStation-JPL-Synthetic-v0"])
def test_history_adds_to_the_observation_whatever_the_policy_does(env_id):
    plain, env = (gym.make(env_id, split="val", history=h).unwrapped for h in (False, True))
    (before, flows), (after, same_flows) = (play(each, 0.3) for each in (plain, env))
    assert flows.equals(same_flows)
    np.testing.assert_array_equal(parts(env, after, plain.layout), before)
    assert env.layout.keys() - plain.layout.keys() == {*DAILY, *HABITS * env.station.stated_plans}
    assert all(obs in env.observation_space for obs in after)
    added = (*DAILY, *HABITS)
    np.testing.assert_array_equal(parts(env, after, added), parts(env, play(env, 1.0)[0], added))
    with pytest.raises(OptionError, match="pass history=True"):
        _ = plain.view(before).past_peaks_kw


def test_endless_days_have_a_whole_history():
    envs = gym.make_vec("EVStation-JPL-Synthetic-v0", 16, history=True).unwrapped
    peaks = envs.view(envs.reset(seed=0)[0]).past_peaks_kw
    assert (np.median(peaks, 1) > 20).all() and len(np.unique(peaks[:, 0])) > 8


def test_the_oracle_is_scored_and_drawn_beside_habits():
    plain, bench = (Bench(REALISTIC, (DAY, DAY), history=h) for h in (False, True))
    assert bench.references().equals(plain.references())
    figure = episode.draw(bench, {"oracle": bench.trace(Oracle(bench.env), DAY)})
    assert DAY in figure.get_suptitle()


def car_inputs(size):
    """A car at 08:00, after four weeks of cars at 09:00 whose peak on the kth day before is k."""
    past = [ago(k, 9, 11, 2 * k * size, 4, 90 * size) for k in range(1, 29)]
    more = {"charger_kw": 30 * size, "grid_kw": 78 * size, "stated_plans": True}
    view = views(*past, (8, 9, 5 * size, 12, 90 * size), **more)[np.array([32])]
    interface = CarInterface(view.station)
    inputs = interface.observe(view.values).inputs
    plain = CarInterface(view.station, history=False).observe(view.values).inputs
    assert interface.names == INPUTS + HISTORY_INPUTS and (inputs[:, :48] == plain).all()
    return dict(zip(HISTORY_INPUTS, inputs[0, 48:].tolist(), strict=True))


def test_a_car_sees_history_as_ratios_that_do_not_depend_on_the_stations_size():
    def against(x, usual):
        return 2 * (x - usual) / (x + usual)

    kwh = np.mean([2 * k for k in range(1, 29) if k % 7 not in (3, 4)])  # those are weekends
    expected = {
        **{"recorded_days": 1, "highest_to_usual": against(28, 26), "peak_to_usual": 0},
        **{"mean_to_usual": against(14.5, 26), "yesterday_to_usual": against(1, 26)},
        **{"last_week_to_usual": against(7, 26), "level_to_usual": against(22.5, 26)},
        **{"cap_to_usual": 1, "later_cap_to_usual": 1, "net_load_to_usual": 0},
        **{"total_need_to_usual": against(90, 104), "expected_in_1h": -2},
        **{"expected_in_3h": against(kwh, 78), "expected_in_6h": against(kwh, 156)},
        **{"expected_in_stay": against(kwh, 104), "need_to_usual": against(90, 104)},
        **{"charger_to_usual": against(30, 26), "known_sessions": 1, "habit_need": against(6, 90)},
        **{"habit_stay": against(2, 4), "habit_time_left": against(2, 4)},
    }
    assert car_inputs(1) == pytest.approx(expected, abs=1e-5)
    assert car_inputs(0.05) == pytest.approx(expected, abs=1e-5)
