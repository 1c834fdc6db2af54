"""A scoring's drift, and the paired differences of Compare."""

import pytest
from playwright.sync_api import expect

from tests.service.api.test_drift_and_comparison import repairs
from tests.service.dashboard.browser import MARKUP, chart, needs_chromium, plotted, press

pytestmark = needs_chromium


@pytest.fixture(scope="module")
def jobs(server):
    table = repairs(2000, 0).rename(columns={"town": MARKUP})
    server.http.put("/v1/datasets/repairs", content=table.to_csv(index=False))
    specs = {"poor": {"l2": 3}, "good": {}, "gamma": {"loss": "gamma"}}
    return {
        name: server.post("/v1/jobs", dataset="repairs", name=name, **{"loss": "squared"} | spec)[
            "id"
        ]
        for name, spec in specs.items()
    }


def test_a_scorings_page_draws_its_drift(server, jobs, page):
    server.finished(jobs["good"])
    rows = repairs(500, 1).replace("Ayr", MARKUP).rename(columns={"town": MARKUP})
    server.http.put(f"/v1/scorings/new?job={jobs['good']}", content=rows.to_csv(index=False))
    page.goto("/#/scorings")
    press(page, "Drift in 1 column", "link")
    expect(page.locator("main")).to_contain_text("Drift in 1 of 2 columns.")
    expect(chart(page, "age")).to_contain_text("No drift.")
    share = f"{(rows[MARKUP] == MARKUP).mean():.1%}".replace(".0", "")
    bars = chart(page, MARKUP).locator("rect title")
    expect(bars).to_contain_text(["Scored rows, Ayr: 0%", f"Scored rows, (unseen levels): {share}"])
    expect(page.locator("main img")).to_have_count(0)


def test_compare_says_which_job_is_better_and_ranks_no_other_loss(server, jobs, page):
    page.goto(f"/#/compare/{','.join(jobs.values())}")
    paired = page.get_by_role("region", name="Paired differences")
    expect(paired).to_contain_text("B is better")
    loss = paired.get_by_role("table", name="good against poor").locator("tbody tr").first
    expected = server.finished(jobs["good"])["result"]["test_loss"]
    expect(loss.locator("td").nth(2)).to_have_text(f"{expected:#.5g}")
    expect(loss.locator("td").last).to_have_text("good")
    expect(paired).to_contain_text("A's loss is squared and B's is gamma, so they are not ranked.")
    expect(paired).to_contain_text("The loss charts leave out gamma")
    plotted(page, "Test loss", lines=2)
    plotted(page, "Test RMSE", lines=3)
