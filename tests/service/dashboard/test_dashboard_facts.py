"""What the pages say of datasets, jobs and scorings is true, and is not hidden."""

import pyarrow.parquet as pq
import pytest
from playwright.sync_api import expect

from tests.service.dashboard.browser import (
    downloaded,
    expect_status,
    field,
    needs_chromium,
    press,
    text_file,
)

pytestmark = needs_chromium


def imported(server, name, lines, **options):
    server.http.put(f"/v1/datasets/{name}", params=options, content="\n".join(lines))
    assert server.imported(name)["error"] is None


def showing(page, *jobs):
    """Has the server seem to answer with these records."""
    for job in jobs:
        page.route(f"**/v1/jobs/{job['id']}", lambda route, _, job=job: route.fulfill(json=job))
    page.route("**/v1/jobs?*", lambda route: route.fulfill(json={"jobs": jobs, "next": None}))


def test_a_datasets_columns_are_shown_as_its_file_has_them(page, server):
    rows = [
        f"{'abcd'[n % 4]},{8 + n % 10:02}:30,{52.52 + n % 41 / 1e4:.4f},{1 + n % 2},{1000 + 7 * n}"
        for n in range(200)
    ]
    header = "district,opens,latitude,homes,price"
    imported(server, "flats", [header, *rows], label="price", weight="homes", test_fraction=0)
    page.goto("/#/datasets")
    row = page.get_by_role("row").filter(has_text="flats")
    expect(row.locator("[data-title=Columns]")).to_have_text("5")
    expect(row).not_to_contain_text("classes")
    press(row, "flats", "link")
    columns = page.get_by_role("table", name="Columns")
    expect(columns).to_contain_text("08:30 to 17:30")
    expect(columns).to_contain_text("52.52 to 52.524")
    expect(page.get_by_role("heading", name="Columns")).to_contain_text("are weighted")


@pytest.mark.slow
def test_the_form_splits_by_time_or_group_and_the_page_says_so(page):
    rows = [f"{n},c{n % 40},{n % 7 / 3},{n % 3 % 2}" for n in range(400)]
    splits = {"Time": ("week", "the latest by week"), "Group": ("who", "whole groups of who")}
    for role, (column, told) in splits.items():
        page.goto("/#/datasets/new")
        field(page, "File").set_input_files(text_file(f"{role}.csv", ["week,who,x,label", *rows]))
        page.get_by_text("More options").click()
        field(page, f"{role} column").fill(column)
        press(page, "Add dataset")
        expect(page.locator(".settings")).to_contain_text(f"Test rows{told}")


def test_columns_with_no_header_go_by_the_positions_that_the_form_takes(page, server):
    path = server.home.parent / "bare.csv"
    path.write_text("\n".join(f"{n % 2},{n / 7},{n % 5}.5" for n in range(50)))
    server.post("/v1/datasets", name="bare", source=str(path))
    page.goto("/#/datasets/bare")
    expect(page.locator("td.lead b")).to_have_text(["0", "1", "2"])
    press(page, "Change roles and types")
    field(page, "Role of x1").select_option("dropped")
    press(page, "Import with these changes", "link")
    expect(field(page, "Columns to leave out")).to_have_value("2")


def test_a_search_shows_the_whole_jobs_time_and_the_list_marks_a_limit(page, job):
    running = job | {"status": "running", "progress": 0.3, "seconds": 65, "seconds_left": 150}
    pilot = {"stage": "boosting trees", "progress": 0.5, "validation_losses": []}
    searching = running | {"pilot": pilot, "result": None, "resolved": None}
    showing(page, searching, running | {"id": "b", "resolved": job["resolved"] | {"tolerance": 1}})
    page.goto("/#/jobs")
    expect(page.locator("[data-title='Time left']")).to_have_text(
        ["2 min 30 s", "up to 2 min 30 s"]
    )
    expect(page.locator("[data-title=Progress]")).to_have_text(["30%", "30%"])
    page.goto(f"/#/jobs/{job['id']}")
    for text in ("Progress30%", "Time1 min 5 s2 min 30 s left", "boosting trees"):
        expect(page.locator(".figures").first).to_contain_text(text)


def test_jobs_that_have_not_started_are_compared_as_requested(page, job):
    queued = {"id": "b", "status": "queued", "resolved": None, "result": None}
    showing(page, job | queued | {"spec": job["spec"] | {"epochs": 9}})
    page.goto(f"/#/compare/{job['id']},b")
    expect(page.get_by_role("heading", name="Settings that differ")).to_contain_text("As requested")
    rows = page.get_by_role("table", name="Settings that differ").locator("tbody tr")
    expect(rows).to_have_text(["epochs59"])


def test_an_extension_is_announced_and_cloned_and_a_chosen_penalty_is_not_yours(page, server):
    spec = {"dataset": "events", "l2": [0.1, 1], "epochs": 50, "max_seconds": 0.001}
    job = server.finished(server.post("/v1/jobs", **spec)["id"])
    page.goto(f"/#/jobs/{job['id']}")
    expect(page.locator(".settings div:has(.asked) dt")).to_have_text(
        ["dataset", "epochs", "max_seconds"]
    )
    press(page, "Resume")
    expect(page.get_by_role("dialog")).to_contain_text("time limit of 0.0 s is lifted")
    field(page, "Epochs in all").fill("3")
    page.keyboard.press("Enter")
    expect(page.locator(".figures").first).to_contain_text("epoch 3")
    expect_status(page, "succeeded")
    press(page, "Clone", "link")
    expect(field(page, "Epochs")).to_have_value("3")
    expect(field(page, "Time limit in seconds")).to_have_value("")


def test_back_returns_to_the_place_in_the_list(page, job):
    def answer(route):
        start = 50 if "cursor" in route.request.url else 0
        jobs = [job | {"id": f"n{n}", "spec": {"dataset": "d"}} for n in range(start, start + 50)]
        route.fulfill(json={"jobs": jobs, "next": None if start else "50"})

    page.route("**/v1/jobs?*", answer)
    page.route(
        "**/v1/jobs/n80",
        lambda route: route.fulfill(json=job | {"result": None, "has_model": False}),
    )
    page.goto("/#/jobs")
    press(page, "Show more jobs")
    field(page, "Select Job n79").check()
    press(page, "Job n80", "link")
    expect_status(page, "succeeded")
    assert page.evaluate("scrollY") == 0
    page.go_back()
    expect(page.get_by_role("link", name="Job n80")).to_be_in_viewport()
    expect(field(page, "Select Job n79")).to_be_checked()


def test_downloads_are_named_and_changed_ids_are_offered_as_parquet(page, server):
    imported(server, "line", ["x,label", *(f"{n / 3},{n % 2}" for n in range(60))])
    job = server.finished(server.post("/v1/jobs", dataset="line", name="Цены: май", epochs=1)["id"])
    page.goto(f"/#/jobs/{job['id']}")
    with page.expect_download() as model:
        press(page, "Download model")
    assert model.value.suggested_filename == f"Цены-май-{job['id']}.npz"

    file = text_file("顧客.csv", ["id,x", "-a1,1", "@b,2"])
    press(page, "Score a file", "link")
    field(page, "File").set_input_files(file)
    field(page, "Columns to keep").fill("id")
    press(page, "Score")
    expect(page.get_by_role("table", name="Scorings")).to_contain_text("gained an apostrophe")
    with page.expect_download() as scored:
        press(page, "Download 顧客-predictions.csv")
    assert scored.value.suggested_filename == "顧客-predictions.csv"
    assert "\n'-a1," in scored.value.path().read_text()
    press(page, "Score again as Parquet", "link")
    field(page, "File").set_input_files(file)
    press(page, "Score")
    table = pq.read_table(downloaded(page, "Download 顧客-predictions.parquet"))
    assert table["id"].to_pylist() == ["-a1", "@b"]
