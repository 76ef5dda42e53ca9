"""The ways in which meters and inverters lay out their power."""

import openpyxl
import pandas as pd
import pytest

from ev_gym.data import read_load, read_prices
from ev_gym.data.readers import read_any, read_power
from ev_gym.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")

ZONE = "Europe/Berlin"
KW = [4.0, 8.0, 6.0, 2.0] * 2
TIMES = pd.date_range("2024-06-13 12:00", periods=len(KW), freq="15min", tz=ZONE)


@pytest.fixture
def meter(tmp_path):
    def write(header, row, times=TIMES):
        """`row` has the start `t`, the end `e`, the last second `s`, `kw`, `kwh` and `total`."""
        step, second, kws = pd.Timedelta("15min"), pd.Timedelta("1s"), KW * len(times)
        rows = [
            row.format(
                t=t,
                e=t + step,
                s=t + step - second,
                kw=kws[n],
                kwh=kws[n] / 4,
                total=900 + sum(kws[:n]) / 4,
            )
            for n, t in enumerate(times.tz_localize(None))
        ]
        (tmp_path / "data").write_text("\n".join([header, *rows]), encoding="utf-8")
        return tmp_path / "data"

    return write


def read(path, **keywords):
    return read_any(path, timezone=ZONE, minutes=None, **keywords)


def assert_load(load, count=None):
    assert (load.name, load.index[0], list(load)) == ("load_kw", TIMES[0], KW[:count])


PLAIN = {
    "ends before the next starts": ("Date,From,To,Usage (kWh)", "{t:%F},{t:%R},{s:%R},{kwh}"),
    "ends on its last second": ("Start,End,kWh", "{t},{s},{kwh}"),
    "a spreadsheet's days": ("Date,Time,kW", "45456,{t:%R},{kw}"),
    "a period with a word": ("Zeitraum;kW", "{t:%d.%m.%Y %R} bis {e:%d.%m.%Y %R};{kw}"),
    "a period with a no-break space": ("Period,kW", "{t}\xa0to {e},{kw}"),
    "a period that looks like an offset": ("Period,kW", "{t:%F %R}-{e:%R},{kw}"),
    "a unit beside each column": ("Time,Cost,Unit,Usage,Unit", "{t},3,MWh,{kwh},kWh"),
    "a unit as a fact": ("UOM,kWh\nTime,Usage", "{t},{kwh}"),
    "a unit in the title": ("Rated power: 9 kW\nValues in kWh\nTime,Usage", "{t},{kwh}"),
    "a unit in the cells": ("Time,Demand", "{t},{kw:.0f}000 W"),
    "export in its own column": ("Time,Export (kWh),Import (kWh)", "{t},9,{kwh}"),
    "an amount of money": ("Hora,Importe,Consumo (kWh)", "{t},9,{kwh}"),
}


@pytest.mark.parametrize("name", PLAIN)
def test_a_meter_is_read_with_no_help(meter, name):
    assert_load(read(meter(*PLAIN[name])))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("{t},Delivered,{kw}\n{t},Received,9", "not what is fed in: 'Received'"),
        ("{t},1.8.0,{kw}\n{t},2.8.0,9", "not what is fed in: '2.8.0'"),
        ("{t},Night,0\n{t},Day,{kw}", "'Night', 'Day' are added"),
    ],
)
def test_registers_whose_meaning_is_known(meter, rows, message):
    with pytest.warns(DataWarning, match=message):
        assert_load(read(meter("Time,Register,kW", rows)))


def test_other_registers_are_chosen_or_added(meter):
    autumn = pd.date_range("2024-10-27 01:00", periods=16, freq="15min", tz=ZONE)
    path = meter("Time,Channel,kW", "{t},A,{kw}\n{t},B,1", autumn)
    with pytest.raises(DataError, match=r"registers.*'A', 'B'.*--area B or --area A\+B"):
        read(path)
    assert list(read(path, area="a")) == KW * 2
    with pytest.warns(DataWarning, match="are added"):
        assert read(path, area="A+B").to_dict() == (pd.Series(KW * 2, autumn) + 1).to_dict()


def test_running_totals_in_two_columns_are_added(meter):
    path = meter("time,Import T1 kWh,Import T2 kWh,Peak W", "{t},{total},70,1")
    with pytest.raises(DataError, match=r"--column 'Import T1 kWh\+Import T2 kWh'"):
        read(path)
    with pytest.warns(DataWarning, match="running total"):
        assert_load(read(path, columns={"value": "Import T1 kWh+Import T2 kWh"}), count=7)
    with pytest.warns(DataWarning, match="never changes"):
        read(path, columns={"value": "Import T2 kWh"})
    with pytest.raises(DataError, match="keep those in one of them"):
        read(path, columns={"value": "Import T1 kWh+Peak W"})


def test_a_register_that_mostly_rests_or_drops_out_is_still_a_total():
    hours = pd.date_range("2024-01-01", periods=100, freq="h", tz="UTC")
    resting = pd.Series([900] * 97 + [902, 905, 905], hours, name="kWh")
    with pytest.warns(DataWarning, match="running total"):
        assert read_load(resting).sum() == 5
    faulty = pd.Series(range(900, 1000), hours, name="kWh").mask(hours == hours[50], 0)
    with pytest.warns(DataWarning) as caught:
        assert list(read_load(faulty)) == [1] * 97
    assert "no value" in str(caught[1].message)


def test_columns_of_one_name_and_different_intervals(meter):
    times = pd.date_range(TIMES[0], periods=12, freq="15min")
    path = meter("Time,Usage (kWh),Usage (kWh)", "{t},{t:%M}!,{kwh}", times)
    path.write_text(pd.Series(path.read_text()).replace({"00!": "5", r"\d\d!": "-"}, regex=True)[0])
    with pytest.raises(DataError, match=r"--column 'Usage \(kWh\)#1' or"):
        read(path)
    with pytest.warns(DataWarning, match="#2' is read"):
        assert list(read(path, columns={"value": "Usage (kWh)"})) == KW + KW[:4]
    with pytest.warns(DataWarning, match="stand for 4 rows"):
        assert list(read(path, columns={"value": "Usage (kWh)#1"})) == [5, 5, 5]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("Time,Usage,Units", "{t},{kw},therms", "'therms' is no active power"),
        ("Time,Usage,Units", "{t},{kw},kWh\n{s},{kw},Wh", "in 'kWh', 'Wh'"),
        ("Contract: 10 kW\nTime,Usage", "{t},{kw}", "--unit kW or --unit kWh"),
        ("Time,Usage (kWh),Price (p/kWh)", "{t},{kw},20", "--kind prices or --kind load"),
    ],
)
def test_what_a_file_does_not_prove_is_refused(meter, header, row, message):
    with pytest.raises(DataError, match=message):
        read(meter(header, row))


def test_a_named_column_settles_the_kind(meter):
    path = meter("Time,Usage (kWh),Price (p/kWh),PV yield (kWh)", "{t},{kwh},20,1")
    assert_load(read(path, columns={"value": "Usage (kWh)"}))
    assert set(read(path, columns={"value": "Price (p/kWh)"})) == {200}
    assert set(read_power(path, "solar", timezone=ZONE)) == {4}


def test_an_inverters_reply_gives_its_unit_after_its_values(tmp_path):
    path = tmp_path / "reply.json"
    records = ",".join(
        f'{{"date": "{t}", "value": {250 * kw}}}' for t, kw in zip(TIMES, KW, strict=True)
    )
    path.write_text(f'{{"energy": {{"values": [{records}], "unit": "Wh"}}}}')
    solar = read_power(path, "solar", minutes=None)
    assert (solar.name, list(solar)) == ("solar_kw", KW)
    with pytest.raises(DataError, match="is in Wh, as solar panels' output is"):
        read_any(path, "irradiance")


def test_a_sheet_for_each_zone(tmp_path):
    book = openpyxl.Workbook()
    for title, price in (("North", 10), ("South, coast", 20)):
        sheet = book.create_sheet(title)
        for row in [("time", "EUR/MWh"), *[(str(time), price) for time in TIMES]]:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(DataError, match="each sheet: 'North', 'South, coast'"):
        read_prices(path)
    assert [set(read_prices(path, area=area)) for area in ("north", "South, coast")] == [{10}, {20}]
