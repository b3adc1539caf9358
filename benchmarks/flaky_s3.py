"""The README's commands on disk, and again on an S3 server that fails one request in twenty.

Exits with 1 unless both give the same files.
"""

from __future__ import annotations

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from faults.plan import Flaky
from faults.s3 import FaultyS3

INPUTS = ("weather.csv.gz", "power.csv", "capacity.csv")
OUTPUTS = ("forecast.csv", "shares.csv", "results/forecasts.csv")


def outputs(command: str, data: Path, home: str) -> dict[str, bytes]:
    """Run the commands with the store and the model under `home`."""
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    paths = {name: str(data.resolve() / name) for name in INPUTS}
    paths |= {name: f"{home}/{name}" for name in ("my.zarr", "my.model")}
    with tempfile.TemporaryDirectory() as folder:
        for line in re.findall(r"^solarboost (.*my\.(?:zarr|model).*)", readme, re.M):
            words, began = [paths.get(word, word) for word in line.split()], time.monotonic()
            subprocess.run([command, "-q", *words], cwd=folder, check=True, stdout=subprocess.DEVNULL)
            print(f"{words[0]:9} {time.monotonic() - began:6.1f} s  {home}", flush=True)
        return {name: (Path(folder) / name).read_bytes() for name in OUTPUTS}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"A folder with {', '.join(INPUTS)}.")
    parser.add_argument("--command", default=str(Path(sys.executable).with_name("solarboost")))
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as home:
        on_disk = outputs(given.command, given.data, home)
    with FaultyS3() as s3, s3.failing(flaky := Flaky()):
        on_s3 = outputs(given.command, given.data, s3.url)
    print(f"{flaky.failed} of {flaky.calls} requests failed")
    for name in OUTPUTS:
        print(f"{name}: {'the same bytes' if on_disk[name] == on_s3[name] else 'DIFFERENT'}")
    return int(on_disk != on_s3)


if __name__ == "__main__":
    sys.exit(main())
