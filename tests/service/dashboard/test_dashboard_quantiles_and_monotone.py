"""Quantiles and monotone columns, from the job form to the report and the predictions."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from promise import Client
from tests.policies import policies
from tests.service.dashboard.browser import chart, expect_problem, field, needs_chromium, press

pytestmark = needs_chromium


def test_a_job_with_quantiles(server, page, tmp_path):
    table = policies()[["age", "colour", "price"]].dropna()
    table.to_csv(path := tmp_path / "prices.csv", index=False)
    with Client(server.url) as client:
        client.upload_dataset("prices", path, label="price", test_rows=400)
        page.goto("/#/jobs/new?dataset=prices")
        field(page, "Features").select_option("linear")
        field(page, "Quantiles").fill("10%, 90%")
        press(page, "Start job")
        expect_problem(page, "Quantiles", "Enter a number")
        field(page, "Quantiles").fill("0.9,0.1")
        page.get_by_text("Advanced settings").click()
        field(page, "Monotone columns").fill("age")
        press(page, "Start job")
        expect_problem(page, "Monotone columns", "with their signs")
        field(page, "Monotone columns").fill("age: +")
        press(page, "Start job")
        expect(chart(page, "Range, by third of the predictions")).to_contain_text("hold 80.0%")
        job = page.url.rpartition("/")[2]
        assert client.job(job).resolved["monotone"] == {"age": 1}
        coverage = client.report(job).metrics["coverage"]
        expect(page.get_by_label("Metrics")).to_contain_text(f"Range coverage{coverage:.1%}")
        expect(chart(page, "Quantiles").locator("tbody tr")).to_have_count(2)

        page.goto(f"/#/jobs/new?clone={job}")
        expect(field(page, "Monotone columns")).to_have_value("age: 1")
        expect(field(page, "Quantiles")).to_have_value("0.1, 0.9")

        names, expected = (
            ["quantile_0.1", "quantile_0.9"],
            client.model(job).predict_quantiles(table),
        )
        answer = client.predict(job, table[:5].to_dict("records")).columns
        np.testing.assert_allclose(pd.DataFrame(answer)[names], expected[:5])
        page.goto(f"/#/jobs/{job}/explain")
        field(page, "age").fill("30")
        press(page, "Explain")
        explanation = page.get_by_role("region", name="Explanation")
        expect(explanation.locator("dt")).to_have_text(
            ["Prediction", "Quantile 0.1", "Quantile 0.9"]
        )
        scoring = client.wait_for_scoring(client.upload_scoring(job, path, reasons=1))
        client.download_scoring(scoring, tmp_path / "scored.csv")
    scored = pd.read_csv(tmp_path / "scored.csv")
    assert list(scored)[:4] == ["prediction", *names, "reason_1"]
    np.testing.assert_allclose(scored[names], expected)
