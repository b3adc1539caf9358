"""A store changes wholly or not at all, and only for one writer."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import ROOT, assert_same, contents, flags, refused, snapshot, tables

import solarboost_dist as sb
from solarboost_dist.store import transaction, writer


@pytest.fixture(scope="module")
def data():
    return tables(40, {"north": 4, "south": 2})


def test_a_path_that_holds_something_else_is_refused(own, tmp_path, data):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/notes.txt").write_text("keep")
    given = flags(tmp_path, weather=data["weather"].head(96))
    before = snapshot(tmp_path)
    for target in (tmp_path / "mine", tmp_path / "mine/notes.txt", own[1]):
        assert "choose another path" in refused("ingest", target, *given, "--overwrite")
    assert "--append" in refused("ingest", own[0], *given)
    assert snapshot(tmp_path) == before


def test_a_second_writer_is_refused(own, tmp_path, data, monkeypatch):
    monkeypatch.setattr(writer, "WAIT_SECONDS", 0.1)
    with transaction(own[0], append=True):
        message = refused("ingest", own[0], "--append", *flags(tmp_path, power=data["power"]), code=3)
    assert "another process" in message


KILLED = """
import os, sys, threading, pandas, xarray, zarr, solarboost_dist.ingestion as ingestion
store, weather, power = sys.argv[1:]
for line in sys.stdin:
    if not (child := os.fork()):
        left = [int(line)]
        def hook(event, arguments):
            if event in ("os.rename", "os.link", "os.remove") and store in str(arguments[0]):
                left[0] -= 1
                if left[0] < 0:
                    os.kill(os.getpid(), 9)
        sys.addaudithook(hook)
        ingestion.ingest(store, weather=weather, power=power, append=True)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_any_write_of_the_first_change_to_format_1_leaves_the_old_store_or_the_new(tmp_path):
    shutil.unpack_archive(ROOT / "tests/format1-job.tar.gz", tmp_path, filter="data")
    old = contents(store := tmp_path / "store")
    weather = tables(2, {"town": 1}, start="2024-04-07", latitude=40)["weather"]
    weather = weather.drop(columns=["temperature", "cloud_cover"])
    files = flags(tmp_path, weather=weather)[1], tmp_path / "inbox/power.csv"
    sb.ingest(
        whole := shutil.copytree(store, tmp_path / "whole"), weather=files[0], power=files[1], append=True
    )
    new = contents(whole)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", KILLED, store, *files], **pipes) as killer:
        for writes in range(0, 300, 3):
            print(writes, file=killer.stdin, flush=True)
            if (code := int(killer.stdout.readline())) != -signal.SIGKILL:
                break
            found = contents(store)
            assert_same(found, old if sb.info(store)["format_version"] == 1 else new)
    assert code == 0 and writes > 9
    assert_same(contents(store), new)


@pytest.mark.parametrize("damage", ["missing", "cut", "flipped"])
def test_a_broken_chunk_is_named_and_the_model_stays(own, client, damage):
    for chunk in own[0].glob("weather/*/weather/c/0/0/0"):
        data = bytearray(chunk.read_bytes())
        data[len(data) // 2] ^= 1
        chunk.unlink() if damage == "missing" else chunk.write_bytes(data[: 50 if damage == "cut" else None])
    before = snapshot(own[1])
    assert "chunk is" in refused("train", *own, "--scheduler", client.scheduler.address)
    out = own[0].parent / "f.csv"
    assert "chunk is" in refused("predict", *own, "--from", "2024-06-01", "--to", "2024-06-02", "--out", out)
    assert snapshot(own[1]) == before and not out.exists()
