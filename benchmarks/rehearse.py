"""A year of mornings with faults, against the same year without: `python benchmarks/rehearse.py`."""

import argparse
import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from rehearsal.mornings import Operator, compared, incidents
from rehearsal.province import Province

from solarboost_dist.cluster import connect


def run(operator: Operator) -> pd.DataFrame:
    logging.getLogger("solarboost_dist").addHandler(logging.NullHandler())
    with connect(workers=1, threads=1) as client:
        return operator.run(client)


def report(rows: pd.DataFrame, calm: pd.DataFrame) -> bool:
    """Print the figures, and return whether the three promises were kept, and the calm run never failed."""
    far, mended = rows[rows["off"] > 0.15], rows[rows["faults"] == ""]
    silent = far[far["warnings"].map(len) == 0]
    print(f"handed over: {rows['handed_over'].sum()} of {len(rows)} region-mornings")
    print(f"more than 15% from the undisturbed energy: {len(far)}, of which no warning names {len(silent)}")
    print(
        f"with every fault mended, {len(mended)} region-mornings: energy off by at most "
        f"{mended['off'].max():.3%}, any step by at most {mended['worst'].max():.3%} of the peak"
    )
    print(
        f"undisturbed region-mornings with a warning: {(calm['warnings'].map(len) > 0).sum()} of {len(calm)}"
    )
    print("mornings by exit code:", rows.groupby("morning")["exit_code"].first().value_counts().to_dict())
    print(rows.groupby("basis")["in_band"].agg(["size", "mean"]).round(2).to_string())
    alone = rows[(rows["faults"] != "") & ~rows["faults"].str.contains(";")]
    print(
        alone.groupby("faults").agg(exit_code=("exit_code", "max"), off=("off", "max")).round(3).to_string()
    )
    return bool(
        (calm["exit_code"] == 0).all()
        and rows["handed_over"].all()
        and rows["on_page"].all()
        and not len(silent)
        and mended["off"].max() < 0.01
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mornings", type=int, default=365)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="A new folder in which to keep both runs.")
    given = parser.parse_args()
    province = Province(given.seed, given.mornings)
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(2, get_context("spawn")) as pool:
        root = (given.keep or Path(scratch)).absolute()
        disturbed = Operator(province, root / "disturbed", incidents(given.seed, given.mornings))
        found, calm = pool.map(run, [disturbed, Operator(province, root / "calm", [])])
        for name, table in (("disturbed", found := compared(found, calm)), ("calm", calm)):
            table.drop(columns="power").to_csv(root / f"{name}.csv", index=False)
    sys.exit(0 if report(found, calm) else 1)
