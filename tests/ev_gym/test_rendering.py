import subprocess
import sys

import gymnasium as gym
import matplotlib
import numpy as np
import pandas as pd
import pytest

from ev_gym import observation, rendering
from ev_gym._engine.records import FLOWS
from ev_gym.registry import IDS
from ev_gym.station import Station

DAY = "2019-11-05"
SHAPE = (592, 960, 3)
BLUE, RED = (0x00, 0x72, 0xB2), (0xD1, 0x34, 0x1F)
EVERYTHING = Station(slots=4, battery_kwh=100, v2g_depth_kwh=10, export_eur_per_kwh=0.03)
SMALL = Station(slots=4, charger_kw=10, grid_kw=40)
SCALES = {
    **dict.fromkeys(("need", "reserve"), observation.KWH_SCALE),
    **dict.fromkeys(("price", "price_forecast", "price_bound"), observation.EUR_PER_KWH_SCALE),
    **dict.fromkeys(("solar", "solar_forecast"), 16),
    "time_to_departure": observation.HOURS_SCALE,
}
TUESDAY_14_15 = 2 * np.pi * (24 + 14.25) / 168
CARS = {
    "present": [1, 0, 1, 1],
    "need": [18, 0, 9.5, 0],  # a 10 kW charger gives 9 kWh an hour
    "time_to_departure": [2, 0, 1, 5.75],
    "limit": [1, 0, 1, 1],
}


def view_of(station, **parts):
    """A view made from physical units."""
    viewer = observation.Viewer(station)
    values = np.zeros(viewer.size, np.float32)
    values[viewer.layout["time_of_week"]] = np.sin(TUESDAY_14_15), np.cos(TUESDAY_14_15)
    for name, value in parts.items():
        values[viewer.layout[name]] = np.divide(value, SCALES.get(name, 1))
    return viewer(values)


def flows_of(names=FLOWS, **flows):
    return dict.fromkeys(names, 0.0) | flows


def lines_of(view, flows):
    return [" ".join(line.split()) for line in rendering.text(view, flows, DAY).splitlines()]


def painted(picture, colour):
    return (picture == colour).all(axis=-1)


def test_text_of_a_worked_moment():
    hours = np.arange(1, 25)
    forecasts = {"price_forecast": hours / 1000, "price_bound": 0.002, "solar_forecast": hours / 2}
    view = view_of(SMALL, price=-0.0125, solar=4, **forecasts, **CARS)
    flows = flows_of(FLOWS[:6], grid_kwh=2.5, solar_kwh=1, cost_eur=0.25, delivered_kwh=3.2)
    assert [line for line in lines_of(view, flows) if line] == [
        "Tue 14:15, episode of 2019-11-05",
        "Price: -12.5 EUR/MWh Solar: 4.0 kW",
        "Hours ahead +3 +6 +9 +12 +15 +18 +21 +24",
        "Price, EUR/MWh 3.0 6.0 9.0 12.0 15.0 18.0 21.0 24.0",
        "Band, +/- 2.0 2.0 2.0 2.0 2.0 2.0 2.0 2.0",
        "Solar, kW 1.5 3.0 4.5 6.0 7.5 9.0 10.5 12.0",
        "Last step: cost 0.25 EUR, delivered 3.2 kWh, unmet 0.0 kWh",
        "Grid [#####...............] 10.0 of 40 kW cap",
        "Solar used [#####...............] 4.0 kW",
        "Cars: 3 in 4 slots, 27.5 kWh needed",
        "Slot Need, kWh Time left",
        "2 9.5 1:00 cannot finish",
        "0 18.0 2:00",
        "3 0.0 5:45 full",
    ]


def test_text_shows_battery_cars_that_give_and_export():
    view = view_of(EVERYTHING, battery=0.4, reserve=[7, 0, 5, 0], **CARS)
    assert {
        "Export [#...................] 15.0 kW",
        "From cars [##..................] 30.0 kW, 12 kWh in reserve",
        "Battery [##########..........] 25.0 kW out",
        "Stored [########............] 40.0 of 100 kWh",
        "0 18.0 2:00 7.0",
    } <= set(lines_of(view, flows_of(export_kwh=3.75, returned_kwh=7.5, battery_kwh=-6.25)))


def test_the_grid_bar_is_as_long_as_the_draw():
    def length(kwh):
        picture = rendering.frame(view_of(SMALL), flows_of(grid_kwh=kwh), DAY)
        return painted(picture[430:, :480], BLUE).sum(axis=1).max()

    assert length(0) == 0
    assert length(5) == pytest.approx(length(10) / 2, abs=1) and length(10) > 100


def test_a_car_is_drawn_at_its_time_left_and_need():
    picture = rendering.frame(view_of(SMALL, **CARS), flows_of(), DAY)
    rows, columns = np.nonzero(painted(picture[:520], RED))
    # The chart spans 12 hours from column 544 to 936, and 40 kWh from row 508 up to 86.
    assert columns.mean() == pytest.approx(544 + 392 * 1 / 12, abs=1.5)
    assert rows.mean() == pytest.approx(508 - 422 * 9.5 / 40, abs=1.5)


@pytest.mark.parametrize(
    "change",
    [
        *({part: 0.05} for part in ("price", "price_forecast", "price_bound", "battery")),
        *({part: 3} for part in ("solar", "solar_forecast", "reserve")),
        *({flow: 2} for flow in ("export_kwh", "returned_kwh", "battery_kwh", "unmet_kwh")),
        {"time_of_week": (0, 1)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_each_quantity_is_in_the_picture(change):
    parts, flows = ({}, change) if set(change) <= set(FLOWS) else (change, {})
    before = rendering.frame(view_of(EVERYTHING), flows_of(), DAY)
    assert (rendering.frame(view_of(EVERYTHING, **parts), flows_of(**flows), DAY) != before).any()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("station", "parts"),
    [
        (Station(slots=1, grid_kw=0, pv_area_m2=0), {}),
        (SMALL, {"price": -0.5, "price_forecast": 4, "price_bound": 9, "solar": 40}),
        (Station(slots=5000), {"present": 1, "need": 900, "time_to_departure": 245}),
    ],
)
def test_unusual_stations_keep_the_size(station, parts):
    view, flows = view_of(station, **parts), flows_of(FLOWS[:6])
    assert rendering.frame(view, flows, DAY).shape == SHAPE
    lines = lines_of(view, flows)
    assert (lines[-1] == "and 4,936 more that leave later") == (station.slots == 5000)


def test_a_frame_depends_on_its_arguments_alone():
    arguments = view_of(SMALL, **CARS), flows_of(), DAY
    first = rendering.frame(*arguments)
    rendering.frame(view_of(EVERYTHING, price=1), flows_of(), "2020-01-01")
    with matplotlib.rc_context({"font.size": 30, "font.family": "serif", "text.usetex": True}):
        again = rendering.frame(*arguments)
    assert np.array_equal(first, again) and not np.shares_memory(first, again)


def test_pyplot_is_not_loaded():
    code = "import sys, ev_gym.rendering; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("env_id", IDS)
def test_every_id_renders(env_id):
    options = {"split": (DAY, DAY), "days": 1, "synthetic": "Garage" not in env_id}
    if "Any" in env_id:
        options = {"split": "val", "stations": 1}
    picture, words = (
        gym.make(env_id, render_mode=mode, **options) for mode in ("rgb_array", "ansi")
    )
    for env in (picture, words):
        env.reset(seed=0)
    midnight = picture.render()
    day = pd.Timestamp(words.unwrapped.simulator.days()[0]).day_name()[:3]
    assert words.render().startswith(f"{day} 00:00")
    for _ in range(40):
        for env in (picture, words):
            info = env.step(np.ones(env.action_space.shape, np.float32))[-1]
    morning, text = picture.render(), words.render()
    assert midnight.shape == morning.shape == SHAPE and morning.dtype == np.uint8
    assert (midnight != morning).any()
    assert text.startswith(f"{day} 10:00") and text.isascii()
    assert f"] {4 * info['grid_kwh']:z.1f} {'kW, cap' if 'Any' in env_id else 'of'} " in text
    assert ("Battery" in text) == ("Storage" in env_id)
    assert ("From cars" in text) == ("V2G" in env_id)
    assert ("as stated" in text) == ("Realistic" in env_id)
