"""What users are promised: the commands, the API, old files, the examples and the recipes."""

import inspect
import json
import os
import pty
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from urllib.request import urlopen

import jsonschema
import kubernetes_validate
import numpy as np
import pandas as pd
import pytest
import yaml
from clusters import Cluster
from helpers import COMMAND, ROOT, refused, run

import solarboost_dist as sb
from solarboost_dist.cli import cli

PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def output(*words):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, env=os.environ | PATH)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("name", list(cli.commands))
def test_every_help_has_an_example(name):
    assert re.search(rf"Example:\s+solarboost {name}", run(name, "--help").stdout)


def test_help_imports_nothing_heavy():
    imported = output(sys.executable, "-X", "importtime", "-m", "solarboost_dist", "train", "--help")
    assert "click" in imported and not re.search(r"\| +(numpy|pandas|dask|xgboost|rich)\n", imported)


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    words = [*COMMAND, "simulate", tmp_path / "s", "--grids", "3", "--days", "40"]
    with subprocess.Popen(words, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        while b"wrote" not in shown:
            shown += os.read(ours, 4096)
    assert "━" in shown.decode(errors="ignore")


def test_the_public_api_is_documented():
    manual = (ROOT / "docs/python.md").read_text()
    assert all(inspect.getdoc(getattr(sb, name)) and f"`{name}" in manual for name in sb.__all__)


def test_the_docs_use_only_flags_that_exist():
    commands = [cli, *cli.commands.values(), *cli.commands["versions"].commands.values()]
    known = {flag for command in commands for option in command.params for flag in option.opts} | {"--help"}
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        text = page.read_text()
        used = re.findall(r"`(--[a-z][-a-z0-9]*)", text)
        used += re.findall(r" (--[-a-z0-9]+)", " ".join(re.findall(r"^solarboost (?:.*\\\n)*.*", text, re.M)))
        assert set(used) <= known, page
        links = re.findall(r"\]\(([^:)#]+)[)#]", text)
        assert all((page.parent / link).exists() for link in links), page


@pytest.mark.main_path
def test_a_store_and_model_of_format_1_still_work(tmp_path):
    shutil.unpack_archive(ROOT / "tests/format1.tar.gz", tmp_path, filter="data")
    paths, expected = (tmp_path / "store", tmp_path / "model"), pd.read_csv(tmp_path / "forecast.csv")
    np.testing.assert_allclose(
        sb.predict(*paths, "2022-01-17", "2022-01-18")["power"], expected["power"], atol=1e-4
    )
    assert sb.update(*paths) == 2 and sb.capacity(paths[1])["time"].nunique() == 18


@pytest.mark.parametrize("kind", ["province", "ar", "kalman"])
def test_simulations_are_seeded_and_keep_their_truth(tmp_path, kind):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(
            "simulate",
            tmp_path / name,
            "--kind",
            kind,
            "--regions",
            2,
            "--grids",
            5,
            "--days",
            3,
            "--seed",
            seed,
        )
    a, b, c = (sb.open_store(tmp_path / name) for name in "abc")
    assert sum(region.sizes["grid"] for region in a.values()) == 5
    first = a["region01"]
    assert first.equals(b["region01"]) and not first["power"].equals(c["region01"]["power"])
    assert float(first["true_capacity"][0].sum()) == pytest.approx(float(first["capacity"][0]))
    if kind != "province":
        x = first["weather"].values[:96]
        unit = np.sin(x[..., 0]) + x[..., 1] + x[..., 2] ** 2
        np.testing.assert_allclose(unit @ first["true_capacity"].values[0], first["power"][:96], rtol=1e-6)
    assert "cannot simulate" in refused("simulate", tmp_path / "d", "--kind", kind, "--grids", 10**9)


def test_the_demo_beats_average_grid_and_writes_its_files(tmp_path, client):
    table = sb.demo(tmp_path, client=client)
    assert len(table) == 3 and (table["solarboost"] < table["average-grid"]).all()
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert "region03" in (tmp_path / "report.html").read_text()


@pytest.mark.main_path
def test_the_tutorial_ends_with_tomorrows_report(tmp_path):
    script = ROOT / "examples/tutorial.sh"
    tomorrow = pd.Timestamp.now("Asia/Shanghai") + pd.Timedelta(days=1)
    output(sys.executable, ROOT / "examples/sample_files.py", tmp_path)
    assert "warning" not in output("sh", script, tmp_path)
    data = json.loads(re.search('id="data"[^>]*>(.*)</script>', (tmp_path / "report.html").read_text())[1])
    assert {area["name"] for area in data["areas"]} == {"All regions", "西城", "东城"}
    assert data["hours"][0] > f"{tomorrow:%Y-%m-%d}" and np.mean(data["areas"][0]["accuracy"]["value"]) > 95
    commands = re.findall(r"^solarboost (?:.*\\\n)*.*", script.read_text(), re.M)
    assert len(commands) == 4 and all(c in (ROOT / "docs/tutorial.md").read_text() for c in commands)


def test_the_python_example():
    assert "share_sd" in output(sys.executable, ROOT / "examples/python_api.py")


def test_kubernetes_and_compose_recipes_fit_their_schemas():
    cluster, job = yaml.safe_load_all((ROOT / "cluster/kubernetes.yaml").read_text())
    (crd,) = [f for f in metadata.files("dask-kubernetes") if str(f).endswith("crds/daskcluster.yaml")]
    jsonschema.validate(
        cluster, yaml.safe_load(crd.read_text())["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    )
    kubernetes_validate.validate(job, "1.33", strict=True)
    assert "ok" in output(
        "check-jsonschema", "--builtin-schema", "compose-spec", ROOT / "cluster/compose.yaml"
    )


def test_the_kubernetes_scheduler_serves_what_the_operator_calls(tmp_path):
    scheduler = next(yaml.safe_load_all((ROOT / "cluster/kubernetes.yaml").read_text()))["spec"]["scheduler"]
    (container,), service = scheduler["spec"]["containers"], scheduler["service"]
    assert {port["targetPort"] for port in service["ports"]} == {port["name"] for port in container["ports"]}
    assert {port["name"] for port in service["ports"]} == {"tcp-comm", "http-dashboard"}
    with Cluster(tmp_path, **{entry["name"]: entry["value"] for entry in container["env"]}) as cluster:
        cluster.add(2)
        port = json.loads((tmp_path / "scheduler.json").read_text())["services"]["dashboard"]
        with urlopen(f"http://127.0.0.1:{port}/api/v1/retire_workers", b'{"n": 1}') as reply:
            assert len(json.load(reply)) == 1


def test_the_slurm_recipe_makes_a_batch_script():
    script = output(sys.executable, ROOT / "cluster/slurm.py", "s", "m", "--interface", "lo", "--show")
    assert "#SBATCH --cpus-per-task=2" in script and "dask_worker tcp://127.0.0.1" in script
