"""Horizontal scaling, separate hosts, TLS, and the checks before training."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from clusters import Cluster
from distributed import Client
from helpers import ROOT, finish, read_until, refused, rmse, spawn, tables

import solarboost_dist as sb

UNTIL, END = "2024-05-20", "2024-06-29"


def test_one_to_four_workers_agree_and_share_the_rows_evenly(tmp_path, caplog):
    store, scores = tmp_path / "store", []
    sb.ingest(store, **tables(120, {"large": 30, "small": 3}))
    with Cluster(tmp_path) as cluster, Client(cluster.address, set_as_default=False) as client:
        for count in (1, 2, 3, 4):
            cluster.add()
            caplog.clear()
            sb.train(
                store,
                tmp_path / "m",
                until=UNTIL,
                settings=sb.Settings(rounds=2, learning_rate=0.8, bands=False),
                client=client,
            )
            loads = [
                int(n.replace(",", "")) for n in re.search("by worker: (.*)", caplog.text)[1].split(", ")
            ]
            assert len(loads) == count and max(loads) < 1.25 * sum(loads) / count
            scores.append(rmse(sb.predict(store, tmp_path / "m", UNTIL, END), store))
    assert max(scores) < 1.01 * min(scores)


@contextmanager
def hosts(count):
    """Network namespaces 10.77.0.1 and up, on a bridge in the first. Gives each one's command prefix."""
    names = [f"solarboost-{os.getpid()}-{i}" for i in range(count)]

    def ip(name, command):
        subprocess.run(["ip", "-n", name, *command.split()], check=True)

    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]]).returncode:
        pytest.skip("network namespaces need iproute2 and the privilege to make them")
    try:
        for command in ("link add hub type bridge", "addr add 10.77.0.1/24 dev hub", "link set hub up"):
            ip(names[0], command)
        for i, name in enumerate(names[1:], 2):
            subprocess.run(["ip", "netns", "add", name], check=True)
            ip(names[0], f"link add port{i} type veth peer name eth0 netns {name}")
            ip(names[0], f"link set port{i} master hub up")
            ip(name, f"addr add 10.77.0.{i}/24 dev eth0")
            ip(name, "link set eth0 up")
        for name in names:
            ip(name, "link set lo up")
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_separate_hosts_and_a_cut_link(own, tmp_path):
    expected = rmse(sb.predict(*own, UNTIL, END), own[0])
    with hosts(4) as inside, Cluster(tmp_path, "10.77.0.1", inside[0]) as cluster:
        for i in (1, 2):
            cluster.add(host=f"10.77.0.{i + 1}", prefix=inside[i])
        flags = ["--until", UNTIL, "--scheduler", cluster.address]
        process = spawn("train", *own, *flags, prefix=inside[3], SOLARBOOST_PATIENCE="10")
        assert re.search(r"by worker: [\d,]+, [\d,]+\n", read_until(process, "final stage 1"))
        subprocess.run([*inside[0], "ip", "link", "set", "port3", "down"], check=True)
        assert "lost worker tcp://10.77.0.3" in finish(process)
    assert rmse(sb.predict(*own, UNTIL, END), own[0]) == pytest.approx(expected, rel=0.02)


@pytest.mark.skipif(not shutil.which("openssl"), reason="the recipe makes its certificate with openssl")
def test_tls_through_dasks_settings(own, tmp_path):
    subprocess.run(["sh", ROOT / "cluster/tls.sh", tmp_path / "tls"], check=True, capture_output=True)
    secure = {"DASK_CONFIG": str(tmp_path / "tls/dask.yaml")}
    with Cluster(tmp_path, protocol="tls", **secure) as cluster:
        cluster.add(2)
        assert cluster.address.startswith("tls://")
        command = ["train", *own, "--rounds", 2, "--scheduler", cluster.address]
        finish(spawn(*command, **secure))
        assert "cannot reach" in finish(spawn(*command), 4)
    assert sb.info(own[1])["version"] == 2


def test_a_worker_with_another_release_is_named(own, tmp_path):
    other = shutil.copytree(ROOT / "solarboost_dist", tmp_path / "other/solarboost_dist") / "__init__.py"
    other.write_text(other.read_text().replace(sb.__version__, "0.0.1"))
    with Cluster(tmp_path) as cluster:
        cluster.add(name="odd", PYTHONPATH=str(tmp_path / "other"))
        message = refused("train", *own, "--scheduler", cluster.address, code=4)
    assert "worker odd1" in message and "solarboost-dist 0.0.1" in message


def test_a_worker_that_cannot_see_the_store_is_named(own, tmp_path):
    hidden = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', own[0]]
    if not shutil.which("unshare") or subprocess.run([*hidden, "true"]).returncode:
        pytest.skip("hiding a folder from one process needs the privilege to make a mount namespace")
    with Cluster(tmp_path) as cluster:
        cluster.add(name="blind", prefix=hidden)
        message = refused("train", *own, "--scheduler", cluster.address, code=4)
    assert "worker blind1" in message and "cannot read" in message
