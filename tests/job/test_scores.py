"""`scores.csv` as earlier releases wrote it."""

import pandas as pd

from solarboost_dist.job import scores
from solarboost_dist.saved_model import ModelFolder
from solarboost_dist.storage import Location
from solarboost_dist.store import Store

OLD = """issued,model_version,date,region,steps,rmse,mae,bias,accuracy,coverage
2024-04-01T09:00:00+00:00,1,2024-04-02,"north, and
east",24,0.02,0.01,0.005,0.98,
2024-06-09T09:00:00+00:00,2,2024-06-10,north,24,0.5,0.5,0.5,0.5,0.5
"""


def test_old_lines_stay_and_gain_empty_cells(trained, clean, tmp_path):
    (tmp_path / "scores.csv").write_text(OLD)
    file, right = Location.of(tmp_path / "scores.csv"), clean["power"].query("region == 'north'")
    right = right[right["time"].dt.strftime("%m-%d") == "06-10"]
    issued = right.assign(p10=0.0, p90=100.0, issued=pd.Timestamp("2024-06-09T09:00Z"), model_version=2)
    scores._write(file, scores._saved(file), Store.open(trained[0]), ModelFolder(trained[1]).load(), issued)
    table = pd.read_csv(tmp_path / "scores.csv")
    assert list(table)[:10] == OLD.split("\n")[0].split(",") and len(table.columns) == 14
    assert ",24,0.02,0.01,0.005,0.98,,,,,\n" in file.read().decode()
    assert list(table["region"]) == ["north, and\neast", "north"] and table["within_quarter"][1] == 1
