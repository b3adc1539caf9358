"""What a table's head tells its readers."""

import json

import numpy as np
import pandas as pd
import pytest

import solarboost_dist as sb
from solarboost_dist.ingestion.tabular import text
from solarboost_dist.ingestion.tabular.numbers import Numbers
from solarboost_dist.ingestion.tabular.tables import Table
from solarboost_dist.ingestion.tabular.time_reader import TimeReader

PLACES = [(48.1, 11.6, 7200), (40.0, -105.0, -21600)]
TIMES = ["2024-06-10T12:00", "2024-06-10T13:00", "2024-06-10T14:00"]
AS_JSON = json.dumps(
    [
        {
            "latitude": y,
            "longitude": x,
            "utc_offset_seconds": offset,
            "hourly": {"time": TIMES, "x": [1, 2, 3]},
        }
        for y, x, offset in PLACES
    ]
)
AS_CSV = (
    "id,latitude,longitude,utc_offset_seconds\n"
    + "".join(f"{i},{y},{x},{offset}\n" for i, (y, x, offset) in enumerate(PLACES))
    + "\nid,time,x\n"
    + "".join(f"{i},{time},1\n" for i in range(2) for time in TIMES)
)


def table_of(folder, content):
    (folder / "file").write_text(content)
    return Table(folder / "file", sb.ReadOptions(), streamed=True)


@pytest.mark.parametrize("content", [AS_CSV, AS_JSON], ids=["csv", "json"])
def test_each_row_gets_the_coordinates_and_the_zone_of_its_place(tmp_path, content):
    table = table_of(tmp_path, content)
    table.add_places()
    cells = table.read_all()
    for i, role in enumerate(("latitude", "longitude")):
        assert list(map(float, cells[table.require(role)])) == [place[i] for place in PLACES for _ in TIMES]
    reader = TimeReader(table, cells, "Asia/Tokyo")
    starts = reader.starts(reader.read(cells), cells[table.place_key].astype(int).to_numpy())
    assert list(pd.to_datetime(starts, unit="s").hour) == [10, 11, 12, 18, 19, 20]


@pytest.mark.parametrize("size", [1, 30, 60, 90, 2**20])
def test_a_table_ends_at_the_next_wherever_its_batches_do(tmp_path, monkeypatch, caplog, size):
    table = table_of(tmp_path, AS_CSV + "\nid,time,sum\n0,2024-06-10,6\n")
    whole = text.pieces
    monkeypatch.setattr(text, "pieces", lambda where, encoding, aligned: whole(where, encoding, size))
    assert list(table.read_all()[1]) == TIMES * 2
    assert "another table, from line 13 on, is left out" in caplog.text


def test_a_legend_gives_units_marks_and_a_fixed_zone(tmp_path):
    table = table_of(
        tmp_path,
        "#Time - Time of measurement, time reference UTC+1, time format HH:MM\n"
        "#GHI - Irradiation [Wh/m2], no data value -9\n#TEMP - Air temperature [deg_C], no data value -99\n"
        "#Data:\nDate;Time;GHI;TEMP\n13.06.2024;11:30;-9;-9\n13.06.2024;12:30;800;-99\n",
    )
    assert table.header[2:] == ["GHI [Wh/m2]", "TEMP [deg_C]"]
    cells = table.read_all()
    np.testing.assert_equal([Numbers(table).read(cells, c) for c in (2, 3)], [[np.nan, 800], [-9, np.nan]])
    reader = TimeReader(table, cells, "Europe/Berlin")
    starts = reader.starts(reader.read(cells), np.zeros(2, int))
    assert list(pd.to_datetime(starts, unit="s").strftime("%H:%M")) == ["10:30", "11:30"]


@pytest.mark.parametrize(
    "rows, latitudes",
    [([(0, 7), (1, 8), (2, 8)], [49, 49, 49]), ([(0, 7), (0, 8), (1, 7), (1, 8)], [48, 49, 48, 49])],
    ids=["in turn", "side by side"],
)
def test_records_get_the_coordinates_of_their_source(tmp_path, caplog, rows, latitudes):
    reply = {
        "weather": [{"timestamp": TIMES[time], "source_id": source, "x": 1} for time, source in rows],
        "sources": [{"id": 7, "lat": 48, "lon": 11}, {"id": 8, "lat": 49, "lon": 11.5}],
    }
    table = table_of(tmp_path, json.dumps(reply))
    table.add_places()
    assert list(map(float, table.read_all()[table.require("latitude")])) == latitudes
    assert "left out" not in caplog.text
