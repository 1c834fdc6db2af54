"""The report on a job's page, and as one offline file."""

import re
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from promise import load_model
from service.cli import main
from tests.policies import policies, run_onnx
from tests.service.dashboard.browser import (
    MARKUP,
    chart,
    downloaded,
    field,
    needs_chromium,
    press,
    watched_page,
)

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


@contextmanager
def offline_page(browser, tmp_path, table, *options):
    """The report of a model of the column y, at a phone's width."""
    data, model, html = (str(tmp_path / name) for name in ("rows.csv", "model.npz", "report.html"))
    table.to_csv(data, index=False)
    assert main(["train", data, "--label", "y", "--output", model, *options]) == 0
    assert main(["evaluate", model, data, "--html", html]) == 0
    with browser.new_context(viewport={"width": 390, "height": 800}) as context:
        page = context.new_page()
        page.goto(f"file://{html}")
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_long_names_stay_whole_and_a_wide_weighted_matrix_says_so(browser, tmp_path):
    rng, stem = np.random.default_rng(0), "customer_account_balance_at_the_end_of_the_month_"
    a, b = rng.random((2, 900))
    y = [f"{stem}{n:02}" for n in (15 * (a + b)).astype(int).clip(4, 25)]
    table = pd.DataFrame({f"{stem}a": a, f"{stem}b": b, "w": 0.5 + rng.random(900), "y": y})
    with offline_page(browser, tmp_path, table, "--weight", "w", "--epochs", "2") as page:
        matrix = chart(page, "Confusion matrix")
        expect(matrix.locator("tbody th").nth(1)).to_have_text(f"2. {stem}05")
        expect(matrix.get_by_text("Scroll sideways")).to_be_visible()
        expect(matrix).to_contain_text("Counts and shares are weighted.")
        expect(chart(page, "One class against the rest").get_by_text("Scroll")).to_be_hidden()
        cut = "names => names.filter((name) => name.scrollWidth > name.clientWidth + 1).length"
        assert page.locator(".ranks bdi, .matrix th, .panel h3").evaluate_all(cut) == 0


def test_prices_clock_times_and_narrow_ranges_can_be_read(browser, tmp_path, capsys):
    rng = np.random.default_rng(0)
    minute, north = rng.integers(360, 1200, 800), rng.uniform(-1, 1, 800)
    table = pd.DataFrame(
        {
            "opens": [f"{m // 60:02}:{m % 60:02}" for m in minute],
            "latitude": 52.52 + north / 5000,
            "w": 0.5 + rng.random(800),
            "y": rng.normal(5e5 + 2e5 * north + 50 * minute, 1e4),
        }
    )
    with offline_page(browser, tmp_path, table, "--weight", "w") as page:
        importances = chart(page, "Permutation importance")
        expect(importances).to_contain_text("The increase in RMSE")
        # Shuffling adds twice the variance of the column's part of the price.
        expected = np.sqrt(1e4**2 + 2 * np.var(2e5 * north)) - 1e4
        shown = importances.locator("li b").first.text_content()
        assert float(shown.replace(",", "")) == pytest.approx(expected, rel=0.05)
        expect(chart(page, "opens").locator(".x-tick")).to_have_text(
            [re.compile(r"^\d\d:\d\d$")] * 2
        )
        points = chart(page, "latitude").locator("circle title").all_text_contents()
        assert len({point.split(":")[0] for point in points}) > 10
        expect(chart(page, "Residuals")).to_contain_text("Weighted share of rows")
    text = capsys.readouterr().out
    assert re.search(rf"latitude +{shown} .* at 52\.5198\d*, .* at 52\.5202", text)
    assert re.search(r"opens .* at 06:\d\d, .* at 19:\d\d", text)


def test_a_failed_request_for_the_report_can_be_made_again(browser, server, job):
    with watched_page(browser, server.url, failing_requests=True) as page:
        page.route("**/report", lambda route: route.fulfill(status=502), times=1)
        page.goto(f"/#/jobs/{job['id']}")
        report = page.get_by_role("region", name="Report")
        expect(report).to_contain_text("The server answered with status 502.")
        report.get_by_role("button", name="Try again").click()
        expect(report.get_by_label("Metrics")).to_be_visible()


def test_a_job_split_by_time_is_shown_along_it_beside_the_seasonal_baseline(server, page):
    rng, (day, shop) = np.random.default_rng(0), np.indices((200, 3)).reshape(2, -1)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D")
    sales = rng.normal(0, 5, (7, 3))[day % 7, shop] + rng.normal(size=600)
    table = pd.DataFrame({MARKUP: days, "shop": np.array([*"abc"])[shop], "label": sales})
    server.http.put(
        "/v1/datasets/daily", params={"time": MARKUP}, content=table.to_csv(index=False)
    )
    page.goto(f"/#/jobs/{server.post('/v1/jobs', dataset='daily')['id']}")
    report = page.get_by_role("region", name="Report")
    expect(report).to_contain_text("Worse than the seasonal baseline.")
    expect(report).to_contain_text("The intervals rest on 20 stretches of time.")
    expect(report).to_contain_text("the same 'shop' and the same time of the week.")
    expect(chart(page, "RMSE along time").locator("circle")).to_have_count(3 * 20)
    expect(report.locator("img")).to_have_count(0)
    server.http.delete("/v1/datasets/daily")
