"""An L1 job from the form to its report, with segments and the other class's view."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy.special import expit

import promise
from tests.service.dashboard.browser import MARKUP, chart, field, needs_chromium, press

pytestmark = needs_chromium


def test_an_l1_job_is_made_cloned_and_read(server, page):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3000, 3)), columns=["amount", "noise", "other"])
    table["region"] = rng.choice(["north", "south", MARKUP], 3000, p=[0.6, 0.3, 0.1])
    table["shop"] = [f"s{n % 20}" for n in range(3000)]
    odds = np.where(table.region == MARKUP, -3, 3) * table.amount - 4
    table["y"] = np.where(rng.random(3000) < expit(odds), "fraud", "clean")
    options = {"label": "y", "test_rows": 1500}
    server.http.put("/v1/datasets/fraud", params=options, content=table.to_csv(index=False))
    server.imported("fraud")
    page.goto("/#/jobs/new?dataset=fraud")
    field(page, "Features").select_option("linear")
    page.get_by_text("Advanced settings").click()
    expect(field(page, "Quantiles")).to_be_hidden()
    field(page, "L1 penalty").fill("0.01, 0.2, 0.5")
    field(page, "Class weights").fill("balanced")
    press(page, "Start job")

    report = page.get_by_role("region", name="Report")
    expect(report).to_contain_text("Tells the classes apart better than chance.")
    expect(chart(page, "Validation loss by penalty")).to_contain_text("l1")
    expect(chart(page, "Coefficients")).to_contain_text("multiplies the odds of fraud")
    expect(chart(page, "Coefficients")).to_contain_text("Exact zeros: 23.")
    expect(chart(page, "Weak segments")).to_contain_text(f"region: {MARKUP}")
    expect(chart(page, "shop")).to_contain_text("Left out: 8 more")

    field(page, "Scores by").select_option("region")
    counts = table.region[-1500:].value_counts()
    cells = chart(page, "Scores by region").locator("td[data-title=Rows]")
    expect(cells).to_have_text([str(count) for count in counts])
    expect(report.locator("img")).to_have_count(0)
    with promise.Client(server.url) as client:
        job = page.url.rpartition("/")[2]
        asked = client.report(job, by="region")
        assert [(s.value, s.rows) for s in asked.segments] == list(counts.items())
        assert not client.report(job).segments
        with pytest.raises(promise.InputError, match="none of the job's inputs"):
            client.report(job, by="y")

    matrix = chart(page, "Confusion matrix").locator("tbody td")
    before = matrix.all_text_contents()
    field(page, "View as positive").select_option("clean")
    expect(matrix).to_have_text(before[::-1])
    precision = asked.flipped.metrics["average_precision"]
    expect(report.get_by_label("Metrics")).to_contain_text(f"Average precision{precision:.4f}")
    expect(chart(page, "Calibration")).to_contain_text("Predicted probability of clean")

    page.goto(f"/#/scorings/new?job={job}")
    expect(field(page, "Model")).to_have_accessible_description(re.compile("positive class, fraud"))
    page.goto(f"/#/jobs/new?clone={job}")
    expect(field(page, "L1 penalty")).to_have_value("0.01, 0.2, 0.5")
    server.http.delete("/v1/datasets/fraud")
