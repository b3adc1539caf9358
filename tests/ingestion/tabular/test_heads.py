"""What a table's head tells its readers."""

import json

import pandas as pd
import pytest

import solarboost_dist as sb
from solarboost_dist.ingestion.tabular import text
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
