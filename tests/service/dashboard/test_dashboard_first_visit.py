"""A newcomer's visit to an empty server that has a token, and a restart in the middle of it."""

import csv

import pytest
from playwright.sync_api import expect

from promise.model.fitted import load_model
from tests.live_server import LiveServer
from tests.service.dashboard.browser import (
    chromium,
    downloaded,
    expect_status,
    needs_chromium,
    plotted,
    press,
    watched_page,
)

pytestmark = needs_chromium

TOKEN = "open sesame"


def give_token(page):
    token = page.get_by_label("Token", exact=True)
    token.fill("wrong ✓")
    token.press("Enter")
    expect(page.get_by_role("alert")).to_have_text("The server did not accept that token.")
    token.fill(TOKEN)
    token.press("Enter")


def check_downloads(page, server, job_id):
    with downloaded(page, "Download curves").open(newline="") as file:
        losses = [float(row["test_loss"]) for row in csv.DictReader(file)]
    assert losses == [point["test_loss"] for point in server.points(job_id)]
    features = server.get(f"/v1/jobs/{job_id}")["resolved"]["features"]["count"]
    assert len(load_model(downloaded(page, "Download model")).coef) == features


def check_the_api_page(page):
    press(page, "API", "link")
    press(page, "Authorize")
    page.get_by_label("auth-bearer-value").fill(TOKEN)
    press(page, "Apply credentials")
    page.get_by_role("button", name="Close", exact=True).last.click()
    page.locator("#operations-monitoring-list_workers").click()
    press(page, "Try it out")
    press(page, "Execute")
    expect(page.locator(".live-responses-table")).to_contain_text("tcp://127.0.0.1")


@pytest.mark.slow
def test_token_example_downloads_and_restart(tmp_path):
    with (
        LiveServer(tmp_path / "home", workers=1, token=TOKEN) as server,
        chromium() as browser,
        watched_page(browser, server.url, failing_requests=True) as page,
    ):
        page.goto("/")
        give_token(page)
        press(page, "Try simulated data")
        page.wait_for_url("**/#/compare/*")
        # Its pilot takes a while, and the demo's test has one.
        learned = server.post(f"/v1/jobs/{page.url.rpartition(',')[2]}/cancel")
        assert learned["spec"]["features"]["kind"] == "learned"
        plotted(page, "Test loss", lines=2)
        press(page, "Random features", "link")
        expect_status(page, "succeeded")
        job_id = page.url.rpartition("/")[2]
        check_downloads(page, server, job_id)

        before = server.points(job_id)
        cursors = []
        page.on("request", lambda request: cursors.extend(request.url.split("after=")[1:]))
        server.stop()
        expect(page.get_by_role("status")).to_contain_text("Cannot reach the server")
        server.start()
        expect(page.get_by_role("status")).to_be_empty()
        server.post(f"/v1/jobs/{job_id}/resume", epochs=int(before[-1]["epoch"]) + 1)
        server.finished(job_id)
        after = server.points(job_id)
        [(_, drawn)] = plotted(page, "AUC", points=len(after))
        assert drawn == [point["test_auc"] for point in after]
        assert cursors[0].startswith(f"{before[-1]['seq']}&")

        check_the_api_page(page)
