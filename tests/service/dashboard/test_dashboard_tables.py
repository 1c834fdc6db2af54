"""A table's way through the dashboard: import it, look at its columns, train, and score a file."""

import csv

import pytest
from playwright.sync_api import expect

from promise.contract.datasets import ImportOptions
from tests.service.dashboard.browser import (
    downloaded,
    expect_problem,
    expect_status,
    field,
    needs_chromium,
    plotted,
    press,
    text_file,
    watched_page,
)

pytestmark = needs_chromium

NAME = "<img src=x onerror=alert(1)>"
WORD = "<b>north</b>"
HEADER = f"id,{NAME},region,shop,plan"


def customers(rows):
    """The plan follows the second column, of which every tenth cell is missing."""
    for row in range(rows):
        size = row % 3
        cell = "" if row % 10 == 9 else 10 * size + row % 7 / 7
        region = "south" if row % 4 == 0 else WORD
        yield f"{row:03d},{cell},{region},{row % 5},{('basic', 'plus', 'pro')[size]}"


def test_the_form_has_every_import_option(page):
    page.goto("/#/datasets/new")
    expect(field(page, "File")).to_be_visible()
    offered = page.locator(".field [name]").evaluate_all("(all) => all.map(({name}) => name)")
    assert set(ImportOptions.model_fields) <= set(offered)


def test_import_read_the_columns_train_score_and_download(browser, server):
    with watched_page(browser, server.url, failing_requests=True) as page:
        page.goto("/#/datasets/new")
        field(page, "File").set_input_files(text_file("plans.csv", [HEADER, *customers(600)]))
        suggested = page.locator("#field-label-suggestions option")
        expect(suggested.nth(1)).to_have_attribute("value", NAME)
        field(page, "Label column").fill("plan")
        page.get_by_text("More options").click()
        field(page, "Columns to leave out").fill("id")
        field(page, "Categorical columns").fill("region, shop")
        field(page, "First row is names").select_option("yes")
        field(page, "Last rows of the file").fill("100")
        press(page, "Add dataset")

        rows = page.get_by_role("table", name="Columns").locator("tbody tr")
        expect(rows.locator("td:nth-child(1)")).to_have_text(["plan", "id", NAME, "region", "shop"])
        expect(rows.locator("td:nth-child(2)")).to_have_text(["label", "dropped", *["input"] * 3])
        expect(rows.nth(2).get_by_role("cell").nth(3)).to_have_text("10%")
        expect(rows.nth(4).get_by_role("cell").nth(2)).to_have_text("category")
        expect(rows.nth(3).get_by_role("img")).to_have_accessible_name(f"{WORD}: 75%, south: 25%")
        assert page.locator("main img").count() == 0

        press(page, "Train", "link")
        field(page, "Features").select_option("linear")
        press(page, "Start job")
        expect_status(page, "succeeded")
        job = server.get(f"/v1/jobs/{page.url.rpartition('/')[2]}")
        assert plotted(page, "Accuracy")[0][1][-1] == job["result"]["test_accuracy"]

        press(page, "Score a file", "link")
        field(page, "File").set_input_files(text_file("new ones.csv", [HEADER, *customers(9)]))
        field(page, "Columns to keep").fill("ID number")
        press(page, "Score")
        expect_problem(page, "Columns to keep", "ID number")
        field(page, "Columns to keep").fill(f"id, {NAME}")
        page.get_by_text("More options").click()
        field(page, "Encoding").fill("klingon")
        press(page, "Score")
        expect_problem(page, "Encoding", "klingon")
        field(page, "Encoding").fill("")
        field(page, "01/02/2024 means").select_option("1 February")
        press(page, "Score")
        expect(page.get_by_role("table", name="Scorings")).to_contain_text(f"keeps id, {NAME}")
        with downloaded(page, "Download new ones-predictions.csv").open(newline="") as file:
            scored = list(csv.DictReader(file))
        assert [row["id"] for row in scored] == [f"00{row}" for row in range(9)]
        assert [row["prediction"] for row in scored] == ["basic", "plus", "pro"] * 3

        press(page, "Delete new ones-predictions.csv")
        press(page.get_by_role("dialog"), "Delete")
        expect(page.locator("main")).not_to_contain_text("new ones")


@pytest.fixture(scope="module")
def penalised(server):
    server.simulate("sorted", 2000)
    for name, l2 in {"middle": 1, "worst": 100, "best": 0.01}.items():
        server.finished(server.post("/v1/jobs", dataset="sorted", name=name, l2=l2)["id"])


def test_the_job_list_filters_and_sorts_and_its_address_keeps_that(page, server, job, penalised):
    names = page.get_by_role("table", name="Jobs").locator(".lead a")
    page.goto("/#/jobs")
    field(page, "Dataset").select_option("sorted")
    expect(names).to_have_text(["best", "worst", "middle"])
    press(page, "Test loss")
    expect(names).to_have_text(["best", "middle", "worst"])
    press(page, "Test loss")
    field(page, "Search jobs").fill("ST")
    expect(names).to_have_text(["worst", "best"])
    page.reload()
    expect(names).to_have_text(["worst", "best"])
    expect(field(page, "Sort by")).to_have_value("test_loss desc")

    field(page, "Status").select_option("failed")
    press(page, "Show all jobs")
    expect(names).to_have_count(len(server.get("/v1/jobs")["jobs"]))


def test_the_list_shows_the_models_loss_and_not_the_curves_lowest(page, job):
    shown = job | {"best_test_loss": 0.394, "result": job["result"] | {"test_loss": 1.634}}
    page.route("**/v1/jobs?*", lambda route: route.fulfill(json={"jobs": [shown], "next": None}))
    page.goto("/#/jobs")
    expect(page.get_by_role("cell", name="1.6340")).to_be_visible()
    expect(page.locator("main")).not_to_contain_text("0.394")
