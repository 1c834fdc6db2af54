"""A model of trees alone, whose final fit has nothing to show, and the boosting curve."""

import pytest
from playwright.sync_api import expect

from promise import Client
from tests.service.dashboard.browser import (
    chart,
    expect_status,
    field,
    needs_chromium,
    plotted,
    press,
)

pytestmark = needs_chromium
CURVE = "Validation loss by number of trees"


def expect_trees_alone(page, words):
    expect(page.locator("main")).to_contain_text(f"events · {words} · created")
    for text in ("epoch", "Feature matrix", "l2", "optimizer", "Resume"):
        assert text not in page.locator("main").inner_text()


def test_a_trees_job_is_made_read_found_compared_and_cloned(server, page, job):
    page.goto("/#/jobs/new?dataset=events")
    field(page, "Number of features").fill("64")
    field(page, "Features").select_option("trees")
    page.get_by_text("Advanced settings").click()
    expect(page.locator("legend:visible")).to_have_text(["Objective", "Run"])
    press(page, "Start job")
    expect_status(page, "succeeded")
    expect_trees_alone(page, "boosted trees")
    with Client(server.url) as client:
        made = client.job(page.url.rpartition("/")[2])
        trees = len((model := client.model(made)).base_model.forest.roots)
    assert repr(model) == f"<Model: logistic loss, {trees:,} boosted trees>"
    assert made.is_trees_alone and made.transformed_bytes is None
    [(x, y)] = plotted(page, CURVE)
    assert list(zip(x, y, strict=True)) == [(p.trees, p.loss) for p in made.pilot.boosting]
    losses = {stage.stage: stage.loss for stage in made.pilot.validation_losses}
    assert min(y) == pytest.approx(losses["trees"], rel=2e-3)

    found = server.get("/v1/jobs", search="boosted trees")["jobs"]
    assert [each["id"] for each in found] == [made.id]
    page.goto(f"/#/compare/{job['id']},{made.id}")
    expect(page.get_by_role("table", name="Compared jobs")).to_contain_text("boosted trees")
    assert plotted(page, CURVE) == [[x, y]]
    assert plotted(page, "Test loss", lines=2)[1][1] == [made.result.test_loss]
    plotted(page, "Train loss", lines=1)
    page.goto(f"/#/jobs/new?clone={made.id}")
    expect(field(page, "Features")).to_have_value("trees")


def test_the_curve_grows_and_stays_when_fourier_features_add_nothing(page, job):
    curve = [{"trees": 0, "loss": 0.7}, {"trees": 2, "loss": 0.61}]
    pilot = {"stage": "boosting trees", "progress": 0.4, "validation_losses": [], "boosting": curve}
    asked = {"dataset": "events", "features": {"kind": "learned"}}
    shown = job | {"spec": asked, "pilot": pilot}
    shown |= {"status": "running", "result": None, "resolved": None}
    page.route(f"**/v1/jobs/{job['id']}", lambda route: route.fulfill(json=shown))
    page.goto(f"/#/jobs/{job['id']}")
    assert plotted(page, CURVE) == [[[0, 2], [0.7, 0.61]]]
    curve.append({"trees": 1200, "loss": 0.52})
    expect(chart(page, CURVE)).to_contain_text("0.52000at 1,200 trees")
    expect(page.locator(".figures").first).to_contain_text("0.52000")

    resolved = job["resolved"] | {"features": {"kind": "learned", "count": 1, "regions": 1}}
    shown |= {"status": "succeeded", "result": job["result"], "resolved": resolved}
    expect_trees_alone(page, "learned, boosted trees")
    expect(chart(page, CURVE)).to_be_visible()
