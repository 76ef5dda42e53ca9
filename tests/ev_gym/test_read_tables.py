"""The one way of taking in tables: encodings, layouts, spellings and limits."""

import bz2
import gzip
import json
import lzma
import warnings
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ev_gym.data import read_prices, read_sessions
from ev_gym.data.readers import content, read_any, table
from ev_gym.errors import DataError, DataWarning, EVGymError, OptionError

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = """arrival,departure,kwh,place
2024-03-13 08:05:00,2024-03-13 17:30:00,12.5,Cádiz
2024-03-14 09:00:00,2024-03-14 12:00:00,7.25,Cádiz
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def file(tmp_path):
    def write(data, name="data.csv"):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return tmp_path / name

    return write


def assert_clean(sessions):
    assert list(sessions["arrival"]) == [
        pd.Timestamp("2024-03-13 07:05Z"),
        pd.Timestamp("2024-03-14 08:00Z"),
    ]
    assert sessions["departure"][0] == pd.Timestamp("2024-03-13 16:30Z")
    assert list(sessions["kwh"]) == [12.5, 7.25]


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{pack.__name__: pack.compress(CLEAN.encode()) for pack in (gzip, bz2, lzma)},
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "upper": CLEAN.upper(),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "title": "Start and end of sessions, energy by date\nExported,2024-04-01\n\n" + CLEAN,
    "units row": CLEAN.replace("kwh,place\n", "energy,place\n,,kWh,\n"),
    "split unit": CLEAN.replace("kwh", "K Wh Delivered"),
    "watt-hours": CLEAN.replace("kwh", "Wh").replace("12.5", "12500").replace("7.25", "7250"),
    "one column": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "joined files": CLEAN.replace("Cádiz\n2", "Cádiz\narrival,departure,kwh,place\n2"),
    "note over lines": CLEAN.replace("Cádiz", '"two,\nlines"'),
    "date and clock": "Start date,Start time,End date,End time,kWh,place\n"
    + CLEAN.replace(" ", ",").partition("\n")[2],
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(file, name):
    assert_clean(read_sessions(file(SAVED[name]), timezone="Europe/Madrid"))


def test_workbooks_json_and_archives(file, tmp_path):
    names = ["arrival", "departure", "kwh"]
    rows = [
        [datetime(2024, 3, 13, 8, 5), datetime(2024, 3, 13, 17, 30), 12.5],
        [datetime(2024, 3, 14, 9), "14.03.2024 12:00", "7,25"],
    ]
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet()
    for row in [["Sessions"], [], names, *rows]:
        sheet.append(row)
    book.save(tmp_path / "book")
    records = [json.dumps(dict(zip(names, row, strict=True)), default=str) for row in rows]
    header, *lines = CLEAN.splitlines()
    with zipfile.ZipFile(tmp_path / "parts.zip", "w") as archive:
        for number, line in enumerate(lines):
            archive.writestr(f"{number}.csv", f"{header}\n{line}")
    listed, lined = file(f"[{','.join(records)}]", "a"), file("\n".join(records), "b")
    for source in (tmp_path / "book", tmp_path / "parts.zip", listed, lined):
        assert_clean(read_sessions(source, timezone="Europe/Madrid"))


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-13T15:05:00+01:00",
        "2024-03-13t14:05:00.000z",
        "2024-03-13 19:35 +0530",
        "Wed, 13 Mar 2024 14:05:00 GMT",
        "March 13, 2024 at 7:05 AM PDT",
        "3/13/24 3:05 pm",
        "13.03.2024 15:05",
        "13-MAR-2024 15:05",
        "2024/3/13 15:05",
        "20240313:1505",
        "1710338700",
        "1710338700000",
        "45364.628472222",
    ],
)
def test_spellings_of_one_instant(text):
    frame = pd.DataFrame({"arrival": [text], "departure": ["2024-03-14T00:00Z"], "kwh": [5]})
    arrival = read_sessions(frame, timezone="Europe/Madrid")["arrival"][0]
    assert arrival == pd.Timestamp("2024-03-13 14:05Z")


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(["%d/%m/%Y %H:%M:%S", "%b %d, %Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S"]),
)
def test_times_written_by_strftime_read_back(times, spelling):
    frame = pd.DataFrame({"arrival": [time.strftime(spelling) for time in times]})
    warnings.filterwarnings("ignore", ".* gap ", DataWarning)
    frame = frame.assign(departure="2061-01-01 00:00", kwh=range(1, len(times) + 1))
    read = read_sessions(frame, timezone="UTC", day_first=True)["arrival"].dt.tz_localize(None)
    assert list(read) == sorted(time.replace(microsecond=0) for time in times)


def test_day_or_month_first_is_never_guessed(file):
    text = "arrival,departure,kwh\n01/02/2024 08:00,01/02/2024 09:00,5\n"
    with pytest.raises(DataError, match=r"line 2 \('01/02/2024 08:00'\).*day_first.*--day-first"):
        read_sessions(file(text), timezone="UTC")
    for day_first, month in ((True, 2), (False, 1)):
        assert (
            read_sessions(file(text), timezone="UTC", day_first=day_first).arrival[0].month == month
        )
    text += "02/02/2024 08:00,13/02/2024 09:00,5\n"
    assert read_sessions(file(text), timezone="UTC").arrival[0].month == 2
    with pytest.raises(DataError, match=r"line 3 .* day first.*line 4 .* month"):
        read_sessions(file(text + "02/14/2024 08:00,02/14/2024 09:00,5"), timezone="UTC")


def test_decimal_marks_are_never_guessed(file):
    path = file("arrival;departure;kwh\n2024-01-01T08:00Z;2024-01-01T09:00Z;1,250\n")
    with pytest.raises(DataError, match=r"line 2 \('1,250'\).*decimal=.*--decimal"):
        read_sessions(path)
    assert read_sessions(path, decimal=",").kwh[0] == 1.25
    assert read_sessions(path, decimal=".").kwh[0] == 1250
    prices = "time;EUR/MWh\n2024-01-01T00:00Z;1.234,5\n2024-01-01T01:00Z;−1.000 €\n"
    assert list(read_prices(file(prices))) == [1234.5, -1000]
    with pytest.raises(DataError, match="write all numbers one way"):
        read_prices(file(prices + "2024-01-01T02:00Z;3.5"))


def test_a_row_with_too_many_cells_is_not_misread(file):
    text = "arrival,departure,kwh\n" + "2024-01-01T08:00Z,2024-01-01T09:00Z,{}\n" * 2
    with pytest.warns(DataWarning, match="line 3: left out, as there are more cells"):
        assert list(read_sessions(file(text.format("5.5", "7,25"))).kwh) == [5.5]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\x89PNG\0\0\0\0\0\0\r" + bytes(range(256)), "not a table"),
        (b"<html>Log in</html>", "not a table"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot be unpacked"),
        (b"PK\x03\x04 broken", "cannot be unpacked"),
        (CLEAN.partition("\n")[2], "no header"),
        (CLEAN.replace("Cádiz", '"Cádiz', 1), "line 2: a quote is not closed"),
        ('{"_status": "ERR"}', "no list of records"),
        ('[{"arrival": 1},\n{"arrival" 2}, {"arrival": 3}]', "line 2.*broken"),
        ("time,eur_per_mwh\n2024-01-01T00:00Z,5", "holds prices, not sessions"),
    ],
)
def test_what_cannot_be_read_is_refused_in_one_line(file, data, message):
    with pytest.raises(DataError, match=message) as error:
        read_sessions(file(data), timezone="UTC")
    assert "\n" not in str(error.value)


def test_wrong_arguments(tmp_path):
    for source in (tmp_path / "absent.csv", "", "x" * 5000):
        with pytest.raises(DataError, match="no file or folder"):
            read_sessions(source)
    with pytest.raises(DataError, match="0 files"):
        read_prices(tmp_path)
    with pytest.raises(OptionError, match="path or pandas"):
        read_prices([1, 2])
    with pytest.raises(OptionError, match="not a time zone"):
        read_prices(tmp_path, timezone="Madrid")


def test_limits_hold_for_what_is_unpacked(file, tmp_path, monkeypatch):
    large = (CLEAN * 100).encode()
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", large)
    packed = [file(pack.compress(large), pack.__name__) for pack in (gzip, bz2, lzma)]
    with monkeypatch.context() as patch:
        patch.setattr(content, "MAX_BYTES", 5000)
        for source in (file(large), tmp_path / "a.zip", *packed):
            with pytest.raises(DataError, match=r"past the limit of .* MiB"):
                read_sessions(source)
    monkeypatch.setattr(table, "MAX_ROWS", 100)
    with pytest.raises(DataError, match="past the limit of 100 rows"):
        read_sessions(file(large))


def test_a_damaged_file_never_gives_a_traceback(file):
    rng = np.random.default_rng(0)
    prices = "time;price (EUR/MWh)\n2024-01-01T00:00Z;1,5\n2024-01-01T00:15Z;2\n"
    refused = 0
    for text in [CLEAN, prices] * 30:
        start = rng.integers(len(text))
        damaged = text[:start] + rng.choice(list('",;\n9-')) + text[start + rng.integers(30) :]
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                assert len(read_any(file(damaged), timezone="UTC")) <= 2
            except EVGymError:
                refused += 1
        assert all(each.category is DataWarning for each in caught)
    assert 0 < refused < 60
