"""The report on a job's page, and as one offline file."""

import pytest
from playwright.sync_api import expect

from promise import load_model
from service.cli import main
from tests.policies import policies, run_onnx
from tests.service.dashboard.browser import MARKUP, chart, downloaded, field, needs_chromium, press

pytestmark = needs_chromium
ESCAPE = "</script></noscript><!--" + MARKUP


def test_a_jobs_page_shows_its_report_and_moves_the_threshold(server, page):
    table = policies()[["age", "colour", "start", "lapsed"]].rename(columns={"colour": MARKUP})
    options = {"label": "lapsed", "test_rows": 400}
    server.http.put("/v1/datasets/policies", params=options, content=table.to_csv(index=False))
    job = server.post("/v1/jobs", dataset="policies")["id"]
    page.goto(f"/#/jobs/{job}")
    report = page.get_by_role("region", name="Report")
    expect(report).to_contain_text("Better than the baseline.")
    auc = server.finished(job)["result"]["test_auc"]
    expect(report.get_by_label("Metrics")).to_contain_text(f"AUC{auc:.4f}")
    expect(chart(page, "Permutation importance").locator("li bdi")).to_have_text(
        ["age", MARKUP, "start"]
    )
    expect(chart(page, "Permutation importance")).to_contain_text("on at least 400 rows")
    expect(chart(page, "start by weekday")).to_be_visible()
    expect(report.locator("img")).to_have_count(0)

    model, rows = load_model(downloaded(page, "Download model")), table[-400:]
    probabilities, cells = (
        model.predict_proba(rows),
        chart(page, "Confusion matrix").locator("tbody td"),
    )
    for _ in range(2):
        threshold = float(field(page, "Threshold").get_attribute("aria-valuetext"))
        counts = [
            str(((rows.lapsed == actual) & ((probabilities > threshold) == called)).sum())
            for actual in ("no", "yes")
            for called in (False, True)
        ]
        expect(cells).to_have_text(counts)
        field(page, "Threshold").press("PageUp")
    assert threshold > 0.5

    found = run_onnx(downloaded(page, "Download ONNX").read_bytes(), rows.drop(columns="lapsed"))
    assert found["probabilities"][:, 1] == pytest.approx(probabilities)
    server.http.delete("/v1/datasets/policies")


@pytest.mark.parametrize(
    ("label", "title"), [("tier", "One class against the rest"), ("price", "Residuals")]
)
def test_the_offline_page_fetches_nothing_and_keeps_names_as_text(browser, tmp_path, label, title):
    table = policies(600)[["age", "noise", "colour", "start", label]].rename(
        columns={"age": ESCAPE}
    )
    table["tier" if label == "tier" else "colour"] = "<img src=x>" + policies(600).tier.astype(str)
    data, model, html = (str(tmp_path / name) for name in ("<b>.csv", "model.npz", "report.html"))
    table.to_csv(data, index=False)
    assert main(["train", data, "--label", label, "--output", model]) == 0
    assert main(["evaluate", model, data, "--html", html]) == 0
    for scripts in (False, True):
        with browser.new_context(
            offline=True, java_script_enabled=scripts, viewport={"width": 390, "height": 800}
        ) as context:
            page, events = context.new_page(), []
            for event in ("request", "pageerror", "console", "dialog"):
                page.on(event, lambda happened, events=events: events.append(happened))
            page.goto(f"file://{html}")
            expect(page.locator("h1")).to_have_text("model.npz on <b>.csv")
            expect(page.locator(".report" if scripts else "pre")).to_contain_text(ESCAPE)
            if scripts:
                expect(chart(page, title)).to_be_visible()
                press(page, "Show all 7 charts")
                expect(chart(page, "noise")).to_be_visible()
                assert page.evaluate("document.documentElement.scrollWidth") == 390
            expect(page.locator("img, a")).to_have_count(0)
            assert [event.url for event in events] == [page.url]
