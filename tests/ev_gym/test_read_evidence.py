"""What a file says of its zone, unit and encoding, and whether its reading looks right."""

import json

import numpy as np
import pandas as pd
import pytest

from ev_gym._util.toml import read_toml
from ev_gym.data import read_irradiance, read_load, read_prices, read_sessions
from ev_gym.data.readers import read_any, read_power
from ev_gym.errors import DataError, DataWarning, OptionError
from ev_gym.scenario.sources import read
from ev_gym.site_file import read_site

pytestmark = pytest.mark.filterwarnings("error")

ZONE = "Europe/Berlin"
NOON = "2024-06-13 12:00"
SUN = (800 * np.cos((np.arange(24) - 12.5) * np.pi / 14).clip(0)).round()
"""By the hour of Berlin's summer time."""


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8", name="data"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return write


def hours(header, values, start="2024-06-13"):
    times = pd.date_range(start, periods=len(values), freq="h")
    return "\n".join([header, *(f"{t},{v}" for t, v in zip(times, values, strict=True))])


@pytest.mark.parametrize(
    ("above", "name", "utc_hour"),
    [
        ("Dates (month/day/year): 06/13/2024 in UTC", "time", 12),
        ("# All times are Eastern Time", "time", 16),
        ("Timestamps: GMT +01:00", "time", 11),
        ("UTC offset,-5", "time", 17),
        ("", "UTCDateTime", 12),
        ("Created at 2024-07-01 10:00 (UTC)", "time", 10),
        ("Date: Mon, 1 Jul 2024 10:00:00 GMT", "time", 10),
        ("Wet bulb temperature by the hour", "time", 10),
        ("Times are not in UTC", "time", 10),
    ],
)
def test_a_zone_counts_where_it_is_that_of_the_times(file, above, name, utc_hour):
    load = read_load(file(f"{above}\n{name},kW\n{NOON},5"), timezone=ZONE)
    assert load.index.tz_convert("UTC").hour == utc_hour


def test_standard_time_is_in_doubt_where_the_place_has_summer_time(file):
    path = file(f"Time (EST),kW\n{NOON},5")
    with pytest.warns(DataWarning, match=r"with its summer time.*--load-timezone Etc/GMT\+5"):
        assert (
            read_load(path, timezone="America/Toronto")
            .index[0]
            .isoformat()
            .endswith("12:00:00-04:00")
        )
    assert read_load(path, timezone="Etc/GMT+5").index[0] == pd.Timestamp("2024-06-13 17:00Z")
    with pytest.warns(DataWarning, match="EST is taken to be UTC-05:00 all year"):
        assert read_load(path).index[0] == pd.Timestamp("2024-06-13 17:00Z")
    with pytest.warns(DataWarning, match=r"UTC\+01:00 all year"):
        assert read_load(file(f"Time (LST),kW\n{NOON},5"), timezone=ZONE).index.hour == 13


def test_a_windows_label_of_a_zone_does_not_rule_out_summer_time(file):
    path = file(f"Time zone: (UTC+01:00) Amsterdam Berlin\ntime,kW\n{NOON},5")
    with pytest.warns(DataWarning, match="Europe/Berlin, with its summer time"):
        assert read_load(path, timezone=ZONE).index[0] == pd.Timestamp("2024-06-13 10:00Z")
    with pytest.warns(DataWarning, match=r"UTC\+01:00 all year"):
        assert read_load(path).index[0] == pd.Timestamp("2024-06-13 11:00Z")
    assert read_load(path, timezone="Etc/GMT-1").index[0] == pd.Timestamp("2024-06-13 11:00Z")


@pytest.mark.parametrize("above", ["Name,John W Smith", "Name,W. Smith", "Address,King Street W"])
def test_an_initial_above_the_header_is_no_unit(file, above):
    rows = f"time,consumption\n{NOON},500\n2024-06-13 12:15,500"
    with pytest.raises(DataError, match="may be kW or kWh"):
        read_load(file(f"{above}\n{rows}"), timezone=ZONE)
    assert read_load(file(f"{above}\nValues in W\n{rows}"), timezone=ZONE).max() == 0.5


def test_a_sessions_other_stamps_show_its_zone(file):
    def arrival_hour(text):
        sessions = read_sessions(file(text), timezone=ZONE)
        assert (sessions["departure"] - sessions["arrival"])[0] == pd.Timedelta(hours=2)
        return sessions["arrival"].dt.hour[0]

    record = {"Start": NOON, "End": "2024-06-13 14:00", "kWh": 5}
    for stamp, hour in (("12:00:20Z", 14), ("10:00:20Z", 12), ("12:00:20+02:00", 12)):
        readings = [{"at": f"2024-06-13T{stamp}"}]
        assert arrival_hour(json.dumps([record | {"Readings": readings}])) == hour
    with pytest.warns(DataWarning, match="'End' is taken to be in UTC, like 'UTCStart'"):
        assert arrival_hour(f"UTCStart,End,kWh\n{NOON},2024-06-13 14:00,5") == 14
    assert arrival_hour(f"UTCStart,End (local),kWh\n{NOON},2024-06-13 16:00,5") == 14


@pytest.mark.parametrize(
    ("unit", "per_watt"), [("MJ/hr", 0.0036), ("J/cm²", 0.36), ("kWh/m^2", 0.001), ("W m-2", 1)]
)
def test_the_lines_above_give_the_suns_unit_and_zone(file, unit, per_watt):
    above = (
        f"Hourly data in UTC\nUV  Ultraviolet (kJ/m2)\nGTI  Tilted irradiance ({unit})\ntime,GTI"
    )
    sun = read_irradiance(file(hours(above, SUN * per_watt, "2024-06-12 22:00")), timezone=ZONE)
    assert (list(sun), sun.index[0].hour) == (pytest.approx(SUN), 0)


@pytest.mark.parametrize(
    ("header", "values", "zone", "message"),
    [
        ("time,GTI", np.roll(SUN, -2), ZONE, "2 hours before noon in Europe/Berlin"),
        ("Longitude: -75.0\ntime,GTI", SUN, "UTC", "4 hours before noon"),
        ("time,GTI", SUN / 40, ZONE, "peak at 19.9 W/m².*--irradiance-unit"),
        ("time,GTI", [500] * 24, ZONE, "as bright at night"),
    ],
)
def test_a_sun_that_does_not_look_like_one(file, header, values, zone, message):
    with pytest.warns(DataWarning, match=message):
        read_irradiance(file(hours(header, values)), timezone=zone)


def test_a_tiny_sun_with_no_unit_is_refused(file):
    path = file(hours("time,GTI", SUN * 0.0036))
    with pytest.raises(DataError, match="--irradiance-unit kW/m2 or --irradiance-unit MJ/m2"):
        read_irradiance(path, timezone=ZONE)
    assert list(read_irradiance(path, timezone=ZONE, unit="MJ/m2")) == pytest.approx(SUN)


def test_only_a_load_must_not_be_zero_every_night(file):
    path = file(hours("time,Power (W)", SUN))
    with pytest.raises(DataError, match=r"zero every night.*--kind solar or --kind load"):
        read_any(path, timezone=ZONE)
    with pytest.warns(DataWarning, match="zero every night"):
        read_load(path, timezone=ZONE)
    for kind in ("solar", "limit"):
        assert list(read_power(path, kind, timezone=ZONE)) == pytest.approx(SUN / 1000)
    assert set(read_load(file(hours("time,kW", [0] * 24)), timezone=ZONE)) == {0}


def test_sessions_that_tile_the_clock(file):
    rows = [f"2024-06-13 {hour}:00,2024-06-13 {hour}:59,5" for hour in range(12)]
    with pytest.warns(DataWarning, match="equal intervals that touch"):
        read_sessions(file("\n".join(["Start,End,kWh", *rows])), timezone=ZONE)
    days = [f"2024-06-{day} 00:00,2024-06-{day + 1} 00:00,5" for day in range(13, 20)]
    with pytest.raises(DataError, match="longer than an hour"):
        read_any(file("\n".join(["Start,End,kWh", *days])), timezone=ZONE)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_24_hours_on_the_day_of_a_clock_change(file, day):
    path = file(hours("time,EUR/MWh", range(24), day))
    with pytest.warns(DataWarning) as caught:
        read_prices(path, timezone=ZONE)
    assert f"24 hours on {day}" in str(caught[0].message)
    assert str(caught[0].message).endswith("--prices-timezone Etc/GMT-1.")
    assert len(read_prices(path, timezone="Etc/GMT-1")) == 24


@pytest.mark.parametrize(
    ("spelling", "order"),
    [
        ("%d-%m-%y", {"day_first": True}),
        ("%y-%m-%d", {"year_first": True}),
        ("%y/%m/%d", {"year_first": True}),
    ],
)
def test_years_of_two_digits_need_the_order(file, spelling, order):
    times = pd.date_range("2024-06-13 23:00", periods=2, freq="h", tz="UTC")
    path = file("time (UTC),kW\n" + "".join(f"{t.strftime(spelling)} {t:%R},5\n" for t in times))
    with pytest.raises(DataError, match="--day-first or --month-first or --year-first"):
        read_load(path)
    assert list(read_load(path, **order).index) == list(times)


def test_one_date_does_not_show_where_its_year_is(file):
    with pytest.warns(DataWarning, match="taken to end with its year"):
        assert read_load(file("time (UTC),kW\n13/06/24 12:00,5")).index.year == 2024


@pytest.mark.parametrize(
    ("encoding", "header", "currency"),
    [
        ("cp932", "日時,価格(円/MWh)", "JPY"),
        ("euc_jp", "日時,価格(円/MWh)", "JPY"),
        ("gbk", "时间,电价(元/MWh)", "CNY"),
        ("cp1250", "Czas,Cena (zł/MWh)", "PLN"),
        ("cp1252", "Time,Price (£/MWh)", "GBP"),
    ],
)
def test_a_code_page_is_detected_from_the_header_alone(file, encoding, header, currency):
    prices = read_prices(file(f"{header}\n{NOON},50", encoding), timezone=ZONE)
    assert (list(prices), prices.attrs["currency"]) == ([50], currency)


def test_a_garbled_header_is_named_and_an_encoding_overrules(file):
    path = file(f"Час,Вартість,Обсяг\n{NOON},50,7", "koi8_u")
    keywords = {"timezone": ZONE, "column": "Вартість", "unit": "EUR/MWh"}
    assert list(read_prices(path, encoding="koi8_u", **keywords)) == [50]
    with pytest.raises(DataError, match=r"header is garbled.*--encoding"):
        read_prices(path, encoding="utf-8", **keywords)
    with pytest.warns(DataWarning, match="header is garbled"):
        read_prices(file(f"Tid,Pris (Ã¶re/kWh)\n{NOON},5"), timezone=ZONE)
    with pytest.raises(OptionError, match="no encoding"):
        read_prices(path, encoding="rot13")


@pytest.mark.parametrize(
    "text",
    [
        "Datum;Menge",
        "Zeit;Leistung\n;kW",
        "Meter,7\nFrom,2024-01-01\nTo,2024-01-31\nA,B,Usage,Units",
    ],
)
@pytest.mark.parametrize("kind", [None, "sessions", "load"])
def test_a_header_with_no_rows_is_named(file, text, kind):
    with pytest.raises(DataError, match="has a header but no rows"):
        read_any(file(text), kind)


def test_no_break_spaces_in_toml_are_kept_only_in_texts(file):
    text = "\xa0\xa0a\xa0=\u202f\"x\xa0\\\"#\"\xa0# it's\nb =\xa0'''\xa0\n'''\n[t]\xa0\nc\xa0= 1"
    assert read_toml(file(text), 1) == {"a": 'x\xa0"#', "b": "\xa0\n", "t": {"c": 1}}


def test_a_site_file_passes_the_keywords_on(file):
    file("Час,Лічильник,kW\n24-06-13 12:00,А,5\n24-06-13 12:00,Б,7", "koi8_u")
    table = 'file = "data"\nencoding = "koi8_u"\nyear_first = true\narea = "Б"'
    site = f'timezone = "UTC"\nsessions = "data"\ncharger_kw = 7\ntariff = 0.2\n[load]\n{table}'
    load = read("load", read_site(file(site, name="site.toml")).options["load"], "UTC", "UTC")
    assert load.to_dict() == {pd.Timestamp(NOON, tz="UTC"): 7}
