import json
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import ev_gym.data
from ev_gym.errors import DataError, DataWarning, OptionError
from ev_gym.experiments.cli.data_options import with_data_options
from ev_gym.experiments.cli.main import app
from ev_gym.experiments.plots.mean_day import draw
from support import sessions

SESSIONS = "In,departure,kwh\n01/02/2024 08:00,01/02/2024 10:00,5.5\n01/02/2024 09:00,,1\n"
PRICES = "time,price\n2024-01-01T00:00Z,0.1\n2024-01-01T01:00Z,0.3\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "data.csv").write_text(text)
        return str(tmp_path / "data.csv")

    return write


def inspect(*arguments):
    return CliRunner().invoke(app, ["data", "inspect", *arguments], catch_exceptions=False).stdout


def test_sessions_as_json_with_their_warnings(file):
    flags = ["--json", "--day-first", "--timezone", "Europe/Madrid", "--column", "arrival=In"]
    with pytest.warns(DataWarning, match="line 3"):
        summary = json.loads(inspect(file(SESSIONS), *flags))
    expected = {"kind": "sessions", "start_utc": "2024-02-01T07:00:00Z"}
    assert summary.items() >= (expected | {"sessions": 1, "total_kwh": 5.5}).items()
    assert "line 3" in summary["warnings"][0]


def test_a_message_names_this_commands_own_flag(file):
    with pytest.raises(DataError, match=r"pass --unit EUR/MWh or --unit EUR/kWh"):
        inspect(file(PRICES))
    summary = json.loads(inspect(file(PRICES), "--unit", "EUR/kWh", "--json"))
    assert (summary["kind"], summary["hours"], summary["mean"]) == ("prices", 2, 200)


def test_a_header_that_says_nothing_needs_a_kind(file):
    path = file("time,value\n2024-01-01T12:00Z,400\n")
    with pytest.raises(DataError, match="--kind"):
        inspect(path)
    summary = inspect(path, "--kind", "irradiance").partition("\n\n")[0]
    lines = dict(line.split() for line in summary.splitlines())
    assert (lines["kind"], lines["mean"]) == ("irradiance", "400.0")


def test_the_reading_says_what_was_given_stated_and_inferred(file):
    path = file("Zeit,[b]Halle[/b] (kWh)\n2024-02-01 00:00,500\n2024-02-01 00:30,700\n")
    flags = [path, "--timezone", "Europe/Berlin", "--encoding", "cp1252"]
    reading = json.loads(inspect(*flags, "--json"))["reading"]
    assert {each["what"]: (each["value"], each["basis"]) for each in reading} == {
        "encoding": ("cp1252", "given"),
        "kind": ("load", "inferred"),
        "value": ("[b]Halle[/b] (kWh)", "stated"),
        "unit": ("kWh", "stated"),
        "time": ("Zeit", "stated"),
        "zone": ("Europe/Berlin", "given"),
        "stamps": ("start", "inferred"),
        "interval": ("30 minutes", "inferred"),
    }
    assert re.search(r"value +stated +\[b\]Halle\[/b\] \(kWh\)", inspect(*flags))


def test_a_role_that_only_values_show_is_inferred(file):
    path = file("Start (UTC),Tmiem (UTC),kWh\n2024-02-01 08:00,2024-02-01 12:00,5\n")
    with pytest.warns(DataWarning, match="by its values"):
        reading = json.loads(inspect(path, "--json", "--column", "kwh=kWh"))["reading"]
    found = {
        tuple(each.values()) for each in reading if each["what"] in ("departure", "kwh", "zone")
    }
    assert found == {
        ("departure", "Tmiem (UTC)", "inferred"),
        ("kwh", "kWh", "given"),
        ("zone", "UTC", "stated"),
    }


def test_the_plot_has_the_mean_of_each_local_hour(file, tmp_path):
    times = pd.date_range("2024-01-01", periods=48, freq="h", tz="Asia/Tokyo")
    prices = pd.Series(range(48), times, float, "$/MWh")
    (axes,) = draw(prices, "prices", "$/MWh").axes
    assert list(axes.patches[0].get_data().values) == list(range(12, 36))
    arrivals, departures = draw(sessions((8, 17, 5), (8.5, 9, 5)), "sessions", "").axes[0].patches
    assert (arrivals.get_data().values[8], departures.get_data().values[17]) == (2, 1)
    inspect(file(prices.to_csv()), "--plot", str(tmp_path / "day.png"))
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(OptionError, match="Cannot draw"):
        inspect("absent.csv", "--plot", "day.txt")


def options(*arguments):
    seen = []
    tool = typer.Typer()

    @tool.command()
    @with_data_options
    def command(days: int = 1, *, data: dict) -> None:
        seen.append((days, data))

    CliRunner().invoke(tool, list(arguments), catch_exceptions=False)
    return seen[0]


def test_a_command_gets_only_the_options_that_were_given():
    assert options() == (1, {})
    given = options("--days", "3", "--sessions", "a.csv", "--prices-timezone", "UTC")
    assert given == (3, {"sessions": "a.csv", "prices_timezone": "UTC"})
    assert options("--prices", "sce-tou-ev-4", "--day-first")[1] == {"prices": "sce-tou-ev-4"}


def test_flags_that_gym_make_lacks_are_applied_by_reading_the_file(file):
    _, data = options("--prices", file(PRICES), "--prices-unit", "EUR/kWh")
    assert list(data) == ["prices"]
    assert list(data["prices"]) == [100, 300]
    with pytest.raises(OptionError, match="--prices-unit describes a file"):
        options("--prices-unit", "EUR/kWh")


def test_a_meters_own_zone_register_and_order_of_dates_reach_its_reader(file):
    path = file("time,meter,kW\n24-07-01 00:00,A,1\n24-07-01 00:00,B,2\n")
    flags = ["--timezone", "Europe/Berlin", "--load-timezone", "Etc/GMT-1", "--year-first"]
    load = options("--load", path, *flags, "--load-area", "B")[1]["load"]
    assert load.to_dict() == {pd.Timestamp("2024-06-30 23:00Z"): 2}


def test_the_readers_load_no_heavy_library_before_it_is_needed():
    code = "import sys, ev_gym.data; print({'pvlib', 'openpyxl', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


DOUBTS = {
    "sessions": (
        "Eins;Zwei;Drei;Menge A;Menge B\n"
        + "".join(
            f"0{d}/02/2024 08:00;0{d}/02/2024 1{d}:00;0{d}/02/2024 19:00;5,250;7\n" for d in "13"
        ),
        ["arrival=Eins", "departure=Zwei", "kwh=Menge A", "--day-first", ","],
        ("2024-02-01T07:00:00Z", 10.5),
    ),
    "prices": (
        "Tag;Zeit;Knoten;Teil;Kauf;Verkauf\n"
        + "".join(
            f"01/02/2024;0{hour} - 0{hour + 1};{node};{part};0,{n}{m}{hour};0,01\n"
            for n, node in enumerate(("Süd", "Nord 1"), 1)
            for m, part in enumerate("xy")
            for hour in (0, 1)
        ),
        ["Kauf", "Nord 1", "Nord 1,y", "EUR/kWh", "--day-first"],
        ("2024-01-31T23:00:00Z", 210.5),
    ),
    "load": (
        "Zeit,Haus,Halle\n2024-02-01 00:00,1,2\n2024-02-01 00:30,1,4\n",
        ["Halle", "kWh"],
        ("2024-01-31T23:00:00Z", 6),
    ),
}


def following_the_messages(run, flags, truths):
    """Run again and again, each time adding the flag in the message that says what is true."""
    for _ in range(8):
        try:
            return run(*flags)
        except DataError as error:
            offered = re.findall(r"(--[a-z-]+)(?: (?!or )('[^']*'|[^ ]*[^ .,]|,))?", str(error))
            offered = [[flag, *shlex.split(value)] for flag, value in offered]
            zone = [[flag, "Europe/Berlin"] for flag, *_ in offered if flag.endswith("timezone")]
            right = zone or [flag for flag in offered if flag[-1] in truths]
            assert right, error
            flags = [*flags, *right[0]]
    raise AssertionError(f"{flags} do not settle it")


@pytest.mark.filterwarnings("ignore::ev_gym.errors.DataWarning")
@pytest.mark.parametrize("kind", DOUBTS)
def test_the_flags_in_the_messages_lead_to_the_right_result(file, kind):
    text, truths, expected = DOUBTS[kind]
    path = file(text)
    printed = following_the_messages(inspect, [path, "--json"], [kind, *truths])
    summary = json.loads(printed)
    assert (summary["start_utc"], summary.get("total_kwh", summary.get("mean"))) == expected

    def as_gym_make_would(*flags):
        data = options(*flags)[1]
        zone = data.get("prices_timezone" if kind == "prices" else "timezone")
        return getattr(ev_gym.data, f"read_{kind}")(data[kind], timezone=zone)

    read = following_the_messages(as_gym_make_would, [f"--{kind}", path], truths)
    found = (
        (read.arrival[0], read.kwh.sum()) if kind == "sessions" else (read.index[0], read.mean())
    )
    assert found == (pd.Timestamp(expected[0]), expected[1])


def test_the_currency_is_shown_and_short_intervals_reach_the_environment(file):
    path = file("time,Price (öre/kWh)\n2024-01-01T00:15Z,8\n2024-01-01T00:30Z,10\n")
    summary = json.loads(inspect(path, "--json", "--stamps", "end"))
    assert (summary["unit"], summary["currency"], summary["mean"]) == ("SEK/MWh", "SEK", 90)
    prices = options("--prices", path, "--prices-stamps", "end")[1]["prices"]
    assert (list(prices.index.minute), list(prices)) == ([0, 15], [80, 100])
