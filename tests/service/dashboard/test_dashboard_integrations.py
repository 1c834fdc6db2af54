"""The forms and pages with the systems around them: a site, S3, a Dask cluster and onnxruntime."""

import csv
import socket

import numpy as np
import onnxruntime
import pytest
from playwright.sync_api import expect

from tests.live_server import LiveServer
from tests.loopback import reply, serving
from tests.service.api.support import table
from tests.service.backend.test_outside_cluster import object_store, process  # noqa: F401
from tests.service.dashboard.browser import (
    downloaded,
    expect_status,
    field,
    needs_chromium,
    press,
    watched_page,
)

pytestmark = needs_chromium

SOURCE = "Path or URL on the server"


def import_train_and_score(page, source):
    page.goto("/#/datasets/new?origin=source")
    field(page, SOURCE).fill(source)
    field(page, "Label column").click()
    press(page, "Add dataset")
    expect_status(page, "ready")
    expect(page.locator(".settings")).to_contain_text(source.partition("?")[0])
    press(page, "Train", "link")
    field(page, "Features").select_option("linear")
    field(page, "Epochs").fill("5")
    press(page, "Start job")
    expect_status(page, "succeeded")
    press(page, "Score a file", "link")
    field(page, "Path or URL").check()
    field(page, SOURCE).fill(source)
    field(page, "Columns to keep").fill("label")
    press(page, "Score")
    name = source.rpartition("/")[2].partition(".")[0]
    with downloaded(page, f"Download {name}-predictions.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert (
        [row["prediction"] for row in rows] == [row["label"] for row in rows] == ["yes", "no"] * 100
    )


@pytest.mark.slow
def test_a_site_and_s3_through_the_forms_on_an_outside_cluster(browser, tmp_path, object_store):  # noqa: F811
    object_store.pipe("stores/bucketed.csv", table().encode())
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    scheduler = ("-m", "distributed.cli.dask_scheduler", "--host", address, "--no-dashboard")
    worker = f"from service.server import *; run_worker({address!r}, Settings())"
    with (
        serving(lambda handler: reply(handler, 200, table().encode())) as site,
        process(*scheduler, "--dashboard-address", "127.0.0.1:0"),
        LiveServer(tmp_path / "home", scheduler=address, data_root=[site, "s3://stores"]) as server,
        watched_page(browser, server.url) as page,
    ):
        page.goto("/#/workers")
        expect(page.get_by_text("No workers are connected")).to_be_visible()
        with process("-c", worker, workers=1):
            expect(page.get_by_role("cell", name="tcp://127.0.0.1")).to_have_count(1)
            import_train_and_score(page, f"{site}/hosted.csv?signature=hunter2")
            import_train_and_score(page, "s3://stores/bucketed.csv")
        for kind in ("datasets", "scorings"):
            assert "hunter2" not in server.http.get(f"/v1/{kind}").text


def test_the_downloaded_onnx_file_predicts_as_the_server_does(page, server, job):
    page.goto(f"/#/jobs/{job['id']}")
    session = onnxruntime.InferenceSession(downloaded(page, "Download ONNX").read_bytes())
    rows = np.random.default_rng(0).normal(size=(20, len(session.get_inputs())))
    columns = {column.name: rows[:, [place]] for place, column in enumerate(session.get_inputs())}
    (found,) = session.run(["probabilities"], columns)
    expected = server.post(f"/v1/jobs/{job['id']}/predict", rows=rows.tolist())["probabilities"]
    assert found[:, 1] == pytest.approx(expected, abs=1e-5)
