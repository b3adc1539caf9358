"""Stores, models and outputs on a real S3 server on loopback, with workers in other processes."""

import io
import socket
import subprocess
import sys

import pandas as pd
import pytest
import s3fs
from helpers import between, eventually, finish, refused, run, spawn, tables

import solarboost_dist as sb
from solarboost_dist import locks
from solarboost_dist.files import Location

KEY, SECRET = "AKIAOURTESTKEY", "our-test-secret"


@pytest.fixture(scope="module")
def endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with (
        subprocess.Popen(command, stderr=subprocess.DEVNULL) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("AWS_ACCESS_KEY_ID", KEY)
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("SOLARBOOST_S3_ENDPOINT", url := f"http://127.0.0.1:{port}")
        try:
            eventually(listening)
            s3fs.S3FileSystem(endpoint_url=url).mkdir("bucket")
            yield url
        finally:
            server.kill()


def test_the_whole_cycle_on_s3_leaks_no_credential(endpoint, tmp_path):
    data, store, model = tables(40), "s3://bucket/store", "s3://bucket/model"
    Location.of("s3://bucket/in/power.csv").write(data["power"].to_csv(index=False).encode())
    sb.ingest(store, **data | {"power": between(data["power"], end="2024-04-01")})
    command = ["--s3-endpoint", endpoint, "train", store, model, "--rounds", 4, "--workers", 2]
    log = finish(spawn(*command, SOLARBOOST_S3_ENDPOINT=""))
    (tmp_path / "job.toml").write_text(
        f'store = "{store}"\nmodel = "{model}"\nout = "s3://bucket/out"\ns3_endpoint = "{endpoint}"\n'
        '[inputs]\npower = "s3://bucket/in/*.csv"'
    )
    log += run("job", tmp_path / "job.toml", "--now", "2024-04-05T09:00").output
    log += run(
        "predict", store, model, "--from", "2024-04-06", "--to", "2024-04-07", "--out", "s3://bucket/f.csv"
    ).output
    files = Location.of("s3://bucket").fs.cat("bucket", recursive=True, on_error="omit")
    assert files["bucket/f.csv"] == files["bucket/out/forecast.csv"] and "bucket/out/report.html" in files
    found, actual = (
        pd.read_csv(io.BytesIO(files["bucket/f.csv"])),
        between(data["power"], "2024-04-06").head(24),
    )
    assert (found["power"] - actual["power"].to_numpy()).abs().mean() < 4
    assert not any(
        text.encode() in content for text in (KEY, SECRET) for content in [log.encode(), *files.values()]
    )
    assert sb.Versions(model).prune(1) == 1 and sb.info(model)["version"] == 2


def test_a_lease_shuts_out_a_second_writer_until_it_expires(endpoint):
    folder = Location.of("s3://bucket/locked")
    with (
        locks.locked(folder),
        pytest.raises(sb.SolarBoostError, match="another process"),
        locks.locked(folder),
    ):
        pass
    (folder / ".lock").write_json({"owner": "a killed process", "until": 1})
    with locks.locked(folder) as check:
        check()
        (folder / ".lock").write_json({"owner": "a usurper", "until": 2**40})
        with pytest.raises(sb.SolarBoostError, match="another process"):
            check()


def test_mistakes_in_urls(endpoint):
    message = refused("info", f"s3://{KEY}:{SECRET}@bucket/store")
    assert "credentials" in message and SECRET not in message
    assert "s3://elsewhere/store" in refused("simulate", "s3://elsewhere/store", "--days", 1)
