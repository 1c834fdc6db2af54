"""From costs to a threshold, a scored file with reasons, and one row explained."""

import io

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from promise import load_model
from tests.policies import policies
from tests.service.dashboard.browser import (
    MARKUP,
    chart,
    expect_status,
    field,
    needs_chromium,
    press,
    text_file,
)

pytestmark = needs_chromium
TABLE = policies()[["age", "lapsed", "colour", "start"]].rename(columns={"colour": MARKUP})


@pytest.fixture(scope="module", autouse=True)
def dataset(server):
    options = {"label": "lapsed", "test_rows": 400}
    server.http.put("/v1/datasets/lapses", params=options, content=TABLE.to_csv(index=False))
    yield
    server.http.delete("/v1/datasets/lapses")


def model_of(server, job):
    return load_model(io.BytesIO(server.http.get(f"/v1/jobs/{job}/model").content))


def enter(control, text):
    control.fill(text)
    control.press("Enter")


def test_the_reports_threshold_flags_the_same_rows_in_a_file(server, page):
    page.goto("/#/jobs/new?dataset=lapses")
    field(page, "Features").select_option("linear")
    page.get_by_text("Advanced settings").click()
    field(page, "Cost of a false negative").fill("4")
    press(page, "Start job")
    expect_status(page, "succeeded")
    model, rows = model_of(server, page.url.rpartition("/")[2]), TABLE[-400:]
    card, typed = chart(page, "Confusion matrix"), field(page, "Threshold as a number")
    assert model.threshold < 0.35
    expect(typed).to_have_value(str(model.threshold))
    costs = [field(page, f"Cost of a false {error}") for error in ("negative", "positive")]
    for positive, shown in (("no", ["1", "4"]), ("yes", ["4", "1"])):
        field(page, "View as positive").select_option(positive)
        assert [cost.input_value() for cost in costs] == shown

    probabilities, positive = model.predict_proba(rows), rows.lapsed == "yes"
    called = probabilities > np.arange(1001)[:, None] / 1000
    enter(field(page, "Cost of a false negative"), "9")
    least = (9 * (~called & positive.values).sum(1) + (called & ~positive.values).sum(1)).min()
    expect(card).to_contain_text(f"Cost per row{least / 400:.4g}")
    enter(typed, "7")
    expect(card.get_by_role("alert")).to_contain_text("from 0 to 1")
    enter(typed, "0.137")
    counts = [(called[137] == c)[positive == p].sum() for p in (0, 1) for c in (0, 1)]
    expect(card.locator("tbody td")).to_have_text(list(map(str, counts)))

    press(page, "Score a file at this threshold", "link")
    expect(field(page, "Threshold")).to_have_value("0.137")
    field(page, "File").set_input_files(text_file("rows.csv", [rows.to_csv(index=False)]))
    field(page, "Reasons").fill("2")
    field(page, "Contributions").select_option("true")
    press(page, "Score")
    page.wait_for_url("**/#/scorings")
    scoring = f"/v1/scorings/{server.get('/v1/scorings')['scorings'][0]['id']}"
    scored = pd.read_csv(io.BytesIO(server.http.get(f"{scoring}/file").content))
    server.http.delete(scoring)
    assert (scored.prediction == "yes").sum() == counts[1] + counts[3]
    assert {"reason_2_value", "contribution_age"} < set(scored)


def test_a_pasted_row_is_explained(server, page):
    job = server.finished(server.post("/v1/jobs", dataset="lapses")["id"])["id"]
    page.goto(f"/#/jobs/{job}")
    press(page, "Explain a row", "link")
    paste = """(input, text) => {
        const clipboardData = new DataTransfer();
        clipboardData.setData("text", text);
        input.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
    }"""
    field(page, "age").evaluate(paste, "21\tno\tgreen\t\r\n")
    press(page, "Explain")
    model, row = model_of(server, job), [[21, "green", None]]
    reasons, bars = model.reasons(row), chart(page, "Contributions").locator("li")
    shares = (f"{reasons[f'reason_{n}_contribution'][0]:+.3g}" for n in (1, 2, 3))
    expect(bars.locator("b")).to_have_text(
        [share.replace("-", "\N{MINUS SIGN}") for share in shares]
    )
    expect(bars.locator("bdi")).to_have_text(["age = 21", f"{MARKUP} = green", "start = (missing)"])
    explanation = page.get_by_role("region", name="Explanation")
    expect(explanation).to_contain_text(f"{100 * model.predict_proba(row)[0]:.3g}%of yes")
    expect(explanation.locator("img")).to_have_count(0)
