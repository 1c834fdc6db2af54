"""What the job form can ask for, and how a job's page shows what was chosen."""

import pytest
from playwright.sync_api import expect

from promise.contract.jobs import JobSpec
from tests.service.cli.test_usage import field_paths
from tests.service.dashboard.browser import (
    MARKUP,
    chart,
    expect_problem,
    expect_status,
    field,
    needs_chromium,
    plotted,
    press,
)

pytestmark = needs_chromium


@pytest.fixture
def sent(page, job):
    """Fills in one advanced setting, and gives the request that the form then makes."""
    page.route("**/v1/jobs", lambda route: route.fulfill(json=job))

    def sent(label, text, refusal=None):
        page.goto("/#/jobs/new?dataset=events")
        field(page, "Dataset").wait_for()
        page.locator("details").evaluate("(details) => (details.open = true)")
        field(page, label).fill(text)
        if refusal:
            press(page, "Start job")
            return expect_problem(page, label, refusal)
        with page.expect_request("**/v1/jobs") as request:
            press(page, "Start job")
        page.wait_for_url(f"**/{job['id']}")
        return request.value.post_data_json

    return sent


def test_the_form_has_every_field_of_a_request_and_starts_with_learned_features(page):
    page.goto("/#/jobs/new")
    field(page, "Dataset").wait_for()
    offered = page.locator(".field [name]").evaluate_all("(all) => all.map(({name}) => name)")
    costs = {"costs.false_negative", "costs.false_positive"}
    assert set(offered) == set(field_paths(JobSpec)) - {"costs"} | costs
    expect(field(page, "Features")).to_have_value("learned")


def test_lists_are_read_as_they_are_typed(sent):
    for text, l2 in {"Auto": "auto", "1,000": 1000, "1e-3,0.1; 1, 10": [1e-3, 0.1, 1, 10]}.items():
        assert sent("L2 penalty", text)["l2"] == l2
    factors = sent("Class weights", "<=50K: 1, elm, red:2.5, 10:30: 0")["class_weight"]
    assert factors == {"<=50K": 1, "elm, red": 2.5, "10:30": 0}
    sent("Class weights", "no: 1, yes", refusal="Enter balanced")
    sent("L2 penalty", "0,001", refusal="Enter a number")


@pytest.mark.parametrize("l2", ["auto", [0, 0.01, 10]])
def test_the_search_for_a_penalty_is_charted_and_cloned(page, server, l2):
    spec = {"dataset": "events", "l2": l2, "class_weight": {"0": 1, "1": 2.5}, "epochs": 2}
    job = server.finished(server.post("/v1/jobs", **spec)["id"])
    page.goto(f"/#/jobs/{job['id']}")
    [(x, y)] = plotted(page, "Validation loss by penalty")
    assert y == [step["validation_loss"] for step in job["path"]]
    assert x == ([step["l2"] for step in job["path"]] if l2 == "auto" else [0, 1, 2])
    legend = chart(page, "Validation loss by penalty").locator(".legend")
    expect(legend.locator("b")).to_have_text(f"{min(y):.5f}")
    assert float(legend.inner_text().split()[-1]) == pytest.approx(job["resolved"]["l2"], rel=1e-3)
    expect(page.locator(".choices li")).to_have_text(job["choices"])

    press(page, "Clone", "link")
    with page.expect_request("**/v1/jobs") as request:
        press(page, "Start job")
    assert request.value.post_data_json == spec | {"features": {"kind": "linear"}}


def test_a_model_search_shows_its_progress_and_losses(page, job):
    losses = [{"stage": "linear", "loss": 0.61}, {"stage": MARKUP, "loss": 0.52}]
    pilot = {"stage": "round 2", "progress": 0.4, "validation_losses": losses}
    shown = job | {"status": "running", "result": None, "pilot": pilot}
    page.route(f"**/v1/jobs/{job['id']}", lambda route: route.fulfill(json=shown))
    page.goto(f"/#/jobs/{job['id']}")
    expect_status(page, "running")
    for text in ("40%", "round 2", "0.52000"):
        expect(page.locator(".figures").first).to_contain_text(text)
    assert plotted(page, "Validation loss by search stage") == [[[0, 1], [0.61, 0.52]]]
    assert page.locator(".plot a").count() == 0


def test_a_last_point_on_more_test_rows_stands_apart(page, server):
    server.simulate("held", 12_000, test_rows=10_000)
    job = server.finished(server.post("/v1/jobs", dataset="held", epochs=2)["id"])
    *curve, last = (point["test_auc"] for point in server.points(job["id"]))
    page.goto(f"/#/jobs/{job['id']}")
    assert plotted(page, "AUC")[0][1] == [*curve, last]
    joined = chart(page, "AUC").locator("polyline").get_attribute("points").split()
    assert len(joined) == len(curve)
    expect(chart(page, "AUC").locator("path")).to_have_count(1)
    expect(chart(page, "AUC")).to_contain_text("all test rows")
