"""Real files, as their publishers and users hold them."""

import contextlib
import csv
import json
import shlex
import warnings

import pandas as pd
import pytest
from typer.testing import CliRunner

from ev_gym import data
from ev_gym.errors import DataError, DataWarning
from ev_gym.experiments.cli.main import app
from support import SHARED, needs_shared

pytestmark = needs_shared

EXPECTED = SHARED / "samples" / "expected.csv"
ROWS = list(csv.DictReader(EXPECTED.read_text().splitlines())) if EXPECTED.exists() else []
WARNINGS = {
    "json_to_excel_continuation_rows.xlsx": ["follows a gap"],
    "web_caltech_truncated.json": ["is cut off", "follows a gap"],
    "entsoe_old_15min_DE-LU_2021-10-30_11-01.csv": ["no value", "has a gap"],
    "entsoe_old_2col_hourly_2019-10-26_28.csv": ["names no market"],
    "pvgis_valencia_quoted_header_2020-02-28_03-01.csv": ["has a gap"],
    "boulder.csv": ["taken to be America/Denver", "several cars are there at once"],
    "powerflex_santa_barbara.csv": ["not the station's time zone"],
    "dundee_2018_dmy.csv": ["departure is not a time", "not after the arrival"],
    "uk_dft_domestics.csv": ["taken as kWh"],
    "norway_sorensen.csv": ["not after the arrival"],
    "nl_laadpaaldata.csv": ["highest power in W"],
    "workplace_gatech.csv": ["'created' is taken as arrival"],
    "caiso_oasis_dam_1node.csv": ["the total, 'LMP', is read"],
    "caiso_oasis_dam_3nodes.csv": ["the total, 'LMP', is read"],
    "aemo_price_and_demand.csv": ["the ends of their intervals"],
    "ercot_dam_spp_1hub.xlsx": ["the ends of their intervals", "has a gap"],
    "open_meteo_gti.csv": ["the ends of their intervals"],
    "pvgis_tmy.csv": ["has a gap"],
    "elaadnl_2019.csv": ["taken as kWh", "highest power in kW"],
    "zaptec_chargehistory.json": ["taken as kWh"],
    "isone_smd_hourly_2023.xlsx": ["hour 1 is taken to end"],
    "ieso_hoep_2016.csv": ["hour 1 is taken to end", "--timezone Etc/GMT+5", "clocks skip"],
    "ameren.csv": ["'Usage#2' is read"],
    "sce_green_button.csv": ["the time cannot be read"],
    "fluvius_en.csv": ["the offtake is read"],
    "homewizard_p1.csv": ["running total"],
    "enphase_produced.csv": ["solar panels' output"],
}
"""A phrase of each warning that a file gives, in order. Every other file gives none."""


@contextlib.contextmanager
def its_warnings(file):
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        yield caught
    messages = [str(each.message) for each in caught if each.category is DataWarning]
    phrases = WARNINGS.get(file.rpartition("/")[2], [])
    assert len(messages) == len(phrases), messages
    for phrase, message in zip(phrases, messages, strict=True):
        assert phrase in message


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_a_sample_gives_its_expected_row(row):
    with its_warnings(row["file"]):
        read = getattr(data, f"read_{row['kind']}")(SHARED / "samples" / row["file"])
    if row["kind"] == "sessions":
        start, value = read["arrival"][0], read["kwh"].sum()
    else:
        start, value = read.index[0], read.mean()
    assert (len(read), start) == (int(row["count"]), pd.Timestamp(row["start_utc"]))
    assert value == pytest.approx(float(row["value"]), abs=6e-4)


def test_three_publishers_agree_hour_by_hour_over_a_clock_change():
    folder = SHARED / "samples" / "prices"
    ember = data.read_prices(folder / "ember_Spain_2018-10-27_29.csv")
    omie = pd.concat(map(data.read_prices, sorted(folder.glob("marginalpdbc_201810*"))))
    paper = data.read_prices(SHARED / "data" / "prices_spain.csv.gz")
    pd.testing.assert_series_equal(ember, omie)
    assert list(paper[ember.index]) == list(ember)


def test_nsrdb_is_read_as_pvlib_reads_it():
    from pvlib.iotools import read_nsrdb_psm4

    from ev_gym.data.plane import in_plane

    path = SHARED / "samples" / "irradiance" / "nsrdb_los_angeles_hourly_2019-11-02_04.csv"
    weather, place = read_nsrdb_psm4(path)
    weather.index = weather.index.floor("h")
    expected = in_plane(weather, place["latitude"], place["longitude"])
    assert data.read_irradiance(path).to_dict() == pytest.approx(expected.to_dict())


EXPORTED = [
    row | {"file": f"{table.parent.name}/{row['file']}"}
    for table in sorted(SHARED.glob("*exports/expected.csv"))
    for row in csv.DictReader(table.read_text("utf-8").splitlines())
]


@pytest.mark.parametrize("row", EXPORTED, ids=lambda row: row["file"])
def test_an_export_gives_its_expected_row(row):
    path = str(SHARED / row["file"])
    with its_warnings(row["file"]) as caught:
        result = CliRunner().invoke(
            app, ["data", "inspect", path, *shlex.split(row["flags"]), "--json"]
        )
    if row["must"] != "read":
        assert result.exception is None or isinstance(result.exception, DataError)
        said = str(result.exception or [str(each.message) for each in caught])
        assert row["must"].removeprefix("say: ") in said.replace(path, "")
        return
    assert result.exception is None
    found = json.loads(result.stdout)
    count, value = ("sessions", "total_kwh") if row["kind"] == "sessions" else ("hours", "mean")
    assert (found["kind"], found.get("unit", "kWh")) == (row["kind"], row["unit"])
    assert (found[count], found["start_utc"]) == (int(row["count"]), row["start_utc"])
    assert found[value] == pytest.approx(float(row["value"]), abs=6e-4)
