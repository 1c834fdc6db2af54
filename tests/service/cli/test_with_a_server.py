import json
import re
from pathlib import Path

from numpy.testing import assert_allclose

from promise import Client, load_model


def test_training_on_a_server_gives_the_local_model_and_lists_show_it(run, server):
    flags = "--test-rows 500 --label 0 --drop x4 --tolerance 1e-7"
    run(f"train events.csv {flags} -o local.npz")
    name = "[/bold]\x1b[31m:smile:"
    result = run(f"train events.csv {flags} --json --server {server.url} --name", name)
    job = json.loads(result.out)
    assert f"{server.url}/#/jobs/{job['id']}" in result.err
    assert_allclose(load_model("model.npz").coef, load_model("local.npz").coef, atol=1e-4)

    header, row = run("jobs --limit 1").out.splitlines()
    assert row.split()[:3] == [job["id"], "succeeded", "100%"]
    assert row[header.index("NAME") :] == r"[/bold]\x1b[31m:smile:"
    assert json.loads(run("jobs --json").out)[0]["spec"]["name"] == name
    assert re.search(rf"{job['spec']['dataset']} +ready +2,500 +500 +3", run("datasets").out)
    assert "On 500 test rows: test loss" in run("watch", job["id"]).out


def test_a_glob_is_read_by_the_server_and_its_dataset_can_be_used_again(run, server):
    run("train ev*.csv --dataset globbed --epochs 1")
    job = json.loads(run("train --dataset globbed --epochs 1 --json").out)
    assert "already succeeded" in run("cancel", job["id"]).out
    assert "higher --epochs" in run("resume", job["id"]).out
    run("resume --epochs 3", job["id"])
    assert json.loads(run("watch --json", job["id"]).out)["result"]["epoch"] == 3


def test_watch_fails_for_a_job_that_does_not_succeed(run, server):
    with Client() as client:
        client.add_dataset("endless", simulate={"rows": 1000})
        job = client.submit("endless", epochs=10**6)
    assert f"promise resume {job.id}" in run("cancel", job.id).out
    result = run("watch --json", job.id, expect=1)
    assert json.loads(result.out)["status"] == "cancelled"
    assert result.err.endswith(f"error: Job {job.id} was cancelled.\n")
    assert run("watch absent", expect=1).err.count("\n") == 1


def test_fetch_imports_with_the_standard_split_once(run, server, mirror):
    url, requests = mirror
    first = run(f"fetch susy --folder downloads --url {url}/mirror.zip")
    assert first.out == "susy is ready: 2,300 training and 700 test rows.\n"
    assert "Downloading susy: 100%" in first.err
    assert Path("downloads/SUSY.csv.gz").exists()
    assert json.loads(run("fetch susy --json").out)["columns"] == 4
    assert requests == ["/mirror.zip"]
