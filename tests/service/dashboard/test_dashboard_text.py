"""Free text from the form, through a worker, to the words in the report and a prediction."""

import pytest
from playwright.sync_api import expect

from tests.reviews import reviews
from tests.service.dashboard.browser import MARKUP, chart, field, needs_chromium, press, text_file

pytestmark = needs_chromium


@pytest.mark.slow
def test_a_text_column_is_named_in_the_form_and_its_words_are_reported(server, page):
    table = reviews().rename(columns={"review": MARKUP})
    page.goto("/#/datasets/new")
    lines = table.to_csv(index=False).splitlines()
    field(page, "File").set_input_files(text_file("reviews.csv", lines))
    page.get_by_text("More options").click()
    field(page, "Text columns").fill("1")
    press(page, "Add dataset")
    rows = page.get_by_role("table", name="Columns").locator("tbody tr")
    expect(rows.filter(has_text=MARKUP).locator("td:nth-child(3)")).to_have_text("text")

    job = server.finished(server.post("/v1/jobs", dataset="reviews")["id"])
    page.goto(f"/#/jobs/{job['id']}")
    expect(page.get_by_role("heading", name=f"Words in {MARKUP}")).to_be_visible()
    expect(chart(page, "Point to yes")).to_contain_text("lovely")
    expect(chart(page, "Point to no")).to_contain_text("awful")
    assert page.locator("main img").count() == 0

    rows = [["S", "Lovely!", 0], ["S", "awful", 0], {"size": "S", "price": 0}]
    answer = server.post(f"/v1/jobs/{job['id']}/predict", rows=rows)
    assert answer["predictions"][:2] == ["yes", "no"]
    assert "taken as empty" in answer["warnings"][-1]
