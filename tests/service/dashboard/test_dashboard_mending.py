"""After a mistake or a lost connection, there is always a way on."""

import os

import pytest
from playwright.sync_api import expect

from tests.service.dashboard.browser import (
    expect_problem,
    expect_status,
    field,
    needs_chromium,
    press,
    text_file,
    watched_page,
)

pytestmark = needs_chromium

ROWS = [f"{row % 7},{row % 3},{row / 9:.2f},{('no', 'yes')[row % 2]}" for row in range(90)]
TABLE = ["shop,size,spend,label", *ROWS]


@pytest.fixture
def page(browser, server):
    with watched_page(browser, server.url, failing_requests=True) as page:
        yield page


def names(server):
    return {dataset["name"] for dataset in server.get("/v1/datasets")["datasets"]}


def hold(page, pattern, method):
    """Keeps such requests unanswered, in the list that it returns."""
    held = []
    page.route(
        pattern,
        lambda route: held.append(route) if route.request.method == method else route.fallback(),
    )
    return held


@pytest.mark.parametrize(
    ("address", "submit", "done"),
    [("datasets/new", "Add dataset", "Training rows"), ("scorings/new", "Score", "Download")],
)
def test_a_file_that_was_corrected_is_asked_for_again(page, job, tmp_path, address, submit, done):
    rows = [",".join(str((row * column) % 11 / 2) for column in range(1, 29)) for row in range(40)]
    path = tmp_path / "mended.csv"
    path.write_text("\n".join([*rows, "1,2"]))
    page.goto(f"/#/{address}" + (f"?job={job['id']}" if submit == "Score" else ""))
    field(page, "File").set_input_files(path)
    press(page, submit)
    expect_problem(page, "File", "line 41")
    path.write_text("\n".join(rows))
    os.utime(path, (1e9, 1e9))
    press(page, submit)
    expect_problem(page, "File", "has changed or moved since you chose it")
    field(page, "File").set_input_files(path)
    press(page, submit)
    expect(page.get_by_text(done, exact=True).first).to_be_visible()


def test_roles_types_and_the_label_are_changed_on_the_datasets_page(page, server):
    page.goto("/#/datasets/new")
    field(page, "File").set_input_files(text_file("продажи.csv", TABLE))
    expect(field(page, "Name")).to_have_value("dataset")
    field(page, "Name").fill("sales")
    press(page, "Add dataset")
    about = page.locator(".settings")
    for fact in ("продажи.csv", "at random", "Positive classyes"):
        expect(about).to_contain_text(fact)

    press(page, "Change roles and types")
    field(page, "Role of spend").select_option("label")
    expect(field(page, "Role of label")).to_have_value("")
    field(page, "Role of size").select_option("dropped")
    field(page, "Type of shop").select_option("category")
    press(page, "Import with these changes", "link")
    press(page, "Add dataset")
    page.wait_for_url("**/sales-2/columns")
    columns = server.get("/v1/datasets/sales-2/columns")["columns"]
    assert [column["role"] for column in columns] == ["input", "dropped", "label", "input"]
    assert columns[0]["type"] == "category"
    assert "sales" in names(server)


def test_a_failed_import_is_tried_again_and_leaves_the_list(page, server):
    path = server.home.parent / "dated.csv"
    path.write_text("\n".join(["day,label", *(f"0{1 + n % 9}/02/2024,{n % 2}" for n in range(40))]))
    server.post("/v1/datasets", name="dated", source=str(path), test_rows=5)
    assert "`day_first`" in server.imported("dated")["error"]["message"]
    page.goto("/#/datasets")
    row = page.get_by_role("row").filter(has_text="dated")
    expect(row).to_contain_text("or set “01/02/2024 means”.")
    press(row, "Import again", "link")
    expect(field(page, "Last rows of the file")).to_have_value("5")
    field(page, "Name").fill("dated-twice")
    press(page, "Add dataset")
    expect_problem(page, "01/02/2024 means", "may have its day or its month first")
    field(page, "Name").fill("dated-well")
    field(page, "01/02/2024 means").select_option("1 February")
    press(page, "Add dataset")
    expect_status(page, "ready")
    assert {name for name in names(server) if name.startswith("dated")} == {"dated-well"}


@pytest.mark.slow
def test_messages_use_the_forms_words_and_stand_by_the_right_field(page, server):
    folder = server.home.parent
    (folder / "good.csv").write_text("\n".join(TABLE))
    (folder / "short.csv").write_text("\n".join([*TABLE, "1,2"]))
    page.goto("/#/datasets/new?origin=source")
    field(page, "Path or URL on the server").fill(str(folder / "good.csv"))
    page.get_by_text("More options").click()
    field(page, "Separate file").fill(str(folder / "short.csv"))
    field(page, "Fraction of the rows").fill("0.2")
    press(page, "Add dataset")
    general = page.locator("form > .problem")
    expect(general).to_contain_text("“Fraction of the rows”, “Last rows of the file” and “Separate")
    field(page, "Fraction of the rows").fill("")
    press(page, "Add dataset")
    expect_problem(page, "Separate file", "line 92")
    field(page, "Label column").fill("`drop`")
    field(page, "Weight column").fill("mass")
    press(page, "Add dataset")
    expect(general).to_contain_text("no column is called '`drop`'")
    expect(general).to_contain_text("no column is called 'mass'")

    server.simulate("brief", 100)
    page.goto("/#/jobs/new?dataset=brief")
    expect(field(page, "Dataset")).to_have_value("brief")
    server.http.delete("/v1/datasets/brief")
    press(page, "Start job")
    expect(field(page, "Dataset")).to_have_accessible_description(
        "There is no dataset named 'brief'."
    )


def test_an_upload_stays_in_view_and_can_be_cancelled(page, server):
    held = hold(page, "**/v1/datasets/slow?*", "PUT")
    uploads = page.get_by_role("complementary", name="Uploads")
    for end in ("cancel", "cut"):
        page.goto("/#/datasets/new")
        field(page, "File").set_input_files(text_file("slow.csv", TABLE))
        press(page, "Add dataset")
        expect(uploads).to_contain_text("Uploading slow.csv")
        press(page, "Workers", "link")
        expect(page.get_by_role("table", name="Workers")).to_be_visible()
        if end == "cancel":
            with page.expect_event("requestfailed", lambda request: request.method == "PUT"):
                press(uploads, "Cancel upload")
        else:
            held[-1].abort()
            expect(uploads).to_contain_text("The upload was cut off")
            press(uploads, "Dismiss")
        expect(uploads).to_be_empty()
    assert "slow" not in names(server)


def test_a_lost_reply_to_start_job_makes_no_second_job(page, server):
    def lose_reply(route):
        route.fetch()
        route.abort()

    page.route("**/v1/jobs", lose_reply, times=1)
    page.goto("/#/jobs/new?dataset=events")
    field(page, "Name").fill("only once")
    field(page, "Features").select_option("linear")
    field(page, "Epochs").fill("1")
    press(page, "Start job")
    expect(page.get_by_role("alert")).to_have_text("Cannot reach the server.")
    press(page, "Start job")
    expect_status(page, "succeeded")
    assert len(server.get("/v1/jobs", search="only once")["jobs"]) == 1


def test_deleting_a_dataset_says_what_is_lost_and_offers_no_false_way_back(page, server):
    server.simulate("doomed", 100)
    held = hold(page, "**/v1/datasets/doomed", "DELETE")
    page.goto("/#/datasets/doomed")
    press(page, "Delete")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("can never be resumed")
    press(dialog, "Delete")
    expect(dialog.get_by_role("button", name="Go back")).to_be_disabled()
    page.keyboard.press("Escape")
    expect(dialog).to_be_visible()
    held[0].fallback()
    page.wait_for_url("**/#/datasets")
    assert "doomed" not in names(server)
