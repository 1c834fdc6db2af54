"""Forms offer what suits the labels, and say in their own words which field is wrong."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.service.dashboard.browser import (
    expect_problem,
    field,
    needs_chromium,
    press,
    watched_page,
)

pytestmark = needs_chromium
GROSS, NET = ("value_over_the_last_twelve_months_" * 2 + end for end in ("gross", "net"))


@pytest.fixture(scope="module", autouse=True)
def datasets(server):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 2)), columns=[GROSS, NET])
    for name, y in {"grades": [1, 2, 3] * 30, "sums": table.sum(axis=1)}.items():
        server.http.put(
            f"/v1/datasets/{name}",
            content=table.assign(y=y).to_csv(index=False),
            params={"label": "y"},
        )
        server.imported(name)
    yield
    for name in ("grades", "sums"):
        server.http.delete(f"/v1/datasets/{name}")


@pytest.fixture
def page(browser, server):
    with watched_page(browser, server.url, failing_requests=True) as page:
        yield page


def test_the_job_form_suits_the_labels(page):
    with_classes = ["Class weights", "Cost of a false negative"]
    page.goto("/#/jobs/new")
    page.get_by_text("Advanced settings").click()
    for dataset, offered in {"events": [1, 1], "grades": [1, 0], "sums": [0, 0]}.items():
        field(page, "Dataset").select_option(dataset)
        assert [field(page, label).is_visible() for label in with_classes] == offered
    expect(field(page, "Scaling")).to_be_hidden()

    field(page, "Features").select_option("linear")
    field(page, "L1 penalty").fill("0.1")
    field(page, "Rank").fill("4")
    press(page, "Start job")
    expect_problem(page, "Rank", "does not apply with “L1 penalty”")
    for label, text in {"L1 penalty": "", "Rank": "", "Monotone columns": f"{NET}: +"}.items():
        field(page, label).fill(text)
    field(page, "Scaling").select_option("unit_rows")
    press(page, "Start job")
    expect_problem(page, "Monotone columns", "“Monotone columns” cannot hold")


def test_a_model_of_three_classes_is_explained_and_scored(server, page):
    job = server.finished(server.post("/v1/jobs", dataset="grades", epochs=1)["id"])["id"]
    page.goto(f"/#/jobs/{job}")
    expect(page.locator("main")).to_contain_text('set “Loss” to "squared"')
    press(page, "Explain a row", "link")
    field(page, NET).fill("abc")
    press(page, "Explain")
    expect_problem(page, NET, "'abc' is not a number")

    page.goto(f"/#/scorings/new?job={job}")
    expect(page.locator("form")).to_contain_text("that of the predicted class")
    expect(field(page, "Threshold")).to_be_hidden()
