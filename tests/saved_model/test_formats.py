"""What is saved, in this release and in earlier ones."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xgboost
from helpers import ROOT, refused

import solarboost_dist as sb


@pytest.mark.main_path
def test_a_store_and_model_of_format_1_still_work(tmp_path):
    shutil.unpack_archive(ROOT / "tests/format1.tar.gz", tmp_path, filter="data")
    paths, expected = (tmp_path / "store", tmp_path / "model"), pd.read_csv(tmp_path / "forecast.csv")
    np.testing.assert_allclose(
        sb.predict(*paths, "2022-01-17", "2022-01-18")["power"], expected["power"], atol=1e-4
    )
    assert sb.update(*paths) == 2 and sb.capacity(paths[1])["time"].nunique() == 18


def test_the_saved_model_is_xgboost_json_and_plain_arrays(trained):
    folder = trained[1] / "versions/000001"
    record = json.loads((folder / "model.json").read_text())
    assert xgboost.Booster(model_file=folder / "trees.json").num_boosted_rounds() == record["rounds"]
    with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
        assert all(arrays[name].dtype.kind in "fiu" for name in arrays)
    assert sb.info(trained[1])["trained_until"] == "2024-05-20T00:00:00+00:00"


@pytest.mark.parametrize(
    "which, file", [(0, "zarr.json"), (1, "index.json"), (1, "versions/000001/model.json")]
)
def test_a_newer_format_is_refused(own, which, file):
    path = own[which] / file
    path.write_text(re.sub(r'(?<="format_version": )\d+', lambda old: str(int(old[0]) + 1), path.read_text()))
    assert "newer than this release" in refused("info", own[which])
