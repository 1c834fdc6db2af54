"""The dashboard in a real browser, against a real server."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.service.dashboard.browser import (
    MARKUP,
    chart,
    csv_file,
    expect_problem,
    expect_status,
    field,
    needs_chromium,
    plotted,
    press,
    watched_page,
    x_ticks,
)

pytestmark = needs_chromium

SETTINGS = {
    "dataset": "events",
    "name": "tuned",
    "preset": "paper",
    "loss": "tweedie",
    "power": 1.25,
    "l2": [1e-7, 0.5],
    "intercept": False,
    "scaling": "standard",
    "features": {"kind": "fourier", "count": 32, "bandwidth": 5.25},
    "optimizer": {"kind": "saga", "batch_size": 64, "learning_rate": 0.01, "average": False},
    "preconditioner": {
        "kind": "nyssn",
        "rank": 8,
        "rho": 0.1,
        "hessian_batch_size": 200,
        "update_every": 0,
    },
    "epochs": 2,
    "tolerance": 0,
    "max_seconds": 600,
    "seed": 3,
}


def test_upload_train_watch_compare_cancel_and_resume(page, server, job):
    page.goto("/#/datasets")
    press(page, "Add a dataset", "link")
    field(page, "File").set_input_files(csv_file("my signups.csv", "a,b,joined"))
    field(page, "Label column").fill("joined")
    press(page, "Add dataset")
    expect_status(page, "ready")
    press(page, "Datasets", "link")
    row = page.get_by_role("row").filter(has_text="my-signups")
    expect(row).to_contain_text("labels no and yes")
    dataset = server.get("/v1/datasets/my-signups")
    expect(row).to_contain_text(dataset["warnings"][0])
    expect(row).to_contain_text(f"{dataset['train_rows']:,}")

    row.get_by_role("link", name="Train").click()
    field(page, "Name").fill("endless")
    field(page, "Epochs").fill("1,000,000")
    field(page, "Features").select_option("fourier")
    field(page, "Number of features").fill("500")
    press(page, "Start job")
    (early, _), _ = plotted(page, "Loss", lines=2)
    plot = chart(page, "Loss").locator(".plot")
    plot.press("+")
    zoom = list(x_ticks(page, "Loss"))
    (zoomed, _), _ = plotted(page, "Loss", lines=2)
    (later, _), _ = plotted(page, "Loss", lines=2, points=len(zoomed) + 1)
    assert later[: len(early)] == early
    assert list(x_ticks(page, "Loss")) == zoom
    endless = page.url.rpartition("/")[2]
    expect_status(page, "running")
    press(page, "Cancel")
    expect_status(page, "cancelled")

    press(page, "Jobs", "link")
    field(page, "Select endless").check()
    field(page, f"Select {MARKUP}").check()
    press(page, "Compare")
    page.wait_for_url(f"**/#/compare/{endless},{job['id']}")
    points = [server.points(endless), server.points(job["id"])]
    assert plotted(page, "Test loss", lines=2) == [
        [[point[key] for point in curve] for key in ("epoch", "test_loss")] for curve in points
    ]
    differences = page.get_by_role("table", name="Settings that differ")
    expect(differences.get_by_role("row", name="features.kind fourier linear")).to_be_visible()

    press(page, "endless", "link")
    press(page, "Resume")
    plotted(page, "AUC", points=len(points[0]) + 1)
    press(page, "Cancel")
    expect_status(page, "cancelled")
    press(page, "Delete")
    press(page.get_by_role("dialog"), "Delete")
    page.wait_for_url("**/#/jobs")
    assert server.http.get(f"/v1/jobs/{endless}").status_code == 404


def test_a_job_without_workers_shows_as_waiting_with_no_time_left(page, job):
    shown = job | {"status": "running", "stop_reason": None, "seconds_left": 90}
    shown["resolved"] = job["resolved"] | {"tolerance": 1e-4}
    page.route(f"**/v1/jobs/{job['id']}", lambda route: route.fulfill(json=shown))
    page.goto(f"/#/jobs/{job['id']}")
    expect_status(page, "running")
    expect(page.locator(".figures").first).to_contain_text("up to 1 min 30 s left")

    shown["waiting_for"] = "workers"
    expect_status(page, "waiting")
    expect(page.locator(".figures").first).not_to_contain_text("left")
    page.goto(f"/#/compare/{job['id']}")
    row = page.get_by_role("row").filter(has_text="Waiting for workers")
    expect(row.locator(".badge")).to_have_text("waiting")
    expect(row).not_to_contain_text("1 min 30 s")
    page.go_back()
    press(page, "See the workers", "link")
    page.wait_for_url("**/#/workers")


def test_charts_change_axis_and_scale_and_answer_the_mouse_and_keys(page, server, job):
    points = server.points(job["id"])
    page.goto(f"/#/jobs/{job['id']}")
    plotted(page, "AUC")
    field(page, "Passes").check()
    field(page, "Log y").check()
    auc = chart(page, "AUC")
    value, whole = auc.locator(".legend b"), list(x_ticks(page, "AUC"))
    assert plotted(page, "AUC")[0][0] == [point["passes"] for point in points]

    expect(value).to_have_text(f"{points[-1]['test_auc']:.5f}")
    auc.scroll_into_view_if_needed()
    box = auc.get_by_role("img", name="AUC").bounding_box()
    page.mouse.move(box["x"] + 1, box["y"] + 50)
    expect(value).to_have_text(f"{points[0]['test_auc']:.5f}")
    page.mouse.down()
    page.mouse.move(box["x"] + 200, box["y"] + 50, steps=3)
    page.mouse.up()
    assert float(list(x_ticks(page, "AUC"))[-1]) < float(whole[-1])
    press(auc, "Reset zoom")
    assert list(x_ticks(page, "AUC")) == whole

    for key in ("Home", "ArrowRight", "+"):
        page.keyboard.press(key)
    expect(value).to_have_text(f"{points[1]['test_auc']:.5f}")
    expect(auc.get_by_role("button", name="Reset zoom")).to_be_visible()
    page.keyboard.press("Escape")
    expect(auc.get_by_role("button", name="Reset zoom")).to_be_hidden()


@pytest.mark.parametrize("log", [False, True])
def test_points_are_drawn_where_the_ticks_say(page, server, job, log):
    page.goto(f"/#/jobs/{job['id']}")
    plotted(page, "AUC")
    for name in ("Log x", "Log y"):
        field(page, name).set_checked(log)
    centres = """(all) => all.map((each) => {
        const {x, y, width, height} = each.getBoundingClientRect();
        return [each.textContent, x + width / 2, y + height / 2];
    })"""
    auc, scale = chart(page, "AUC"), np.log if log else np.array
    points = [point for point in server.points(job["id"]) if point["epoch"] > 0 or not log]
    drawn = auc.locator("circle").evaluate_all(centres)
    for side, key, selector in [(1, "epoch", ".x-tick"), (2, "test_auc", "text:not(.x-tick)")]:
        ticks = auc.locator(selector).evaluate_all(centres)
        to_pixels = np.polyfit(scale([float(t[0]) for t in ticks]), [t[side] for t in ticks], 1)
        expected = np.polyval(to_pixels, scale([point[key] for point in points]))
        assert [dot[side] for dot in drawn] == pytest.approx(expected, abs=2)


def test_a_clone_carries_the_settings(page, server):
    original = server.post("/v1/jobs", **SETTINGS)
    page.goto(f"/#/jobs/{original['id']}")
    press(page, "Clone", "link")
    press(page, "Start job")
    expect(page.get_by_role("heading", level=1)).to_contain_text("tuned (copy)")
    expect_status(page, "succeeded")
    clone = server.get(f"/v1/jobs/{page.url.rpartition('/')[2]}")
    assert clone["spec"] == SETTINGS | {"name": "tuned (copy)"}
    assert plotted(page, "RMSE")[0][1][-1] == clone["result"]["test_rmse"]
    expect(chart(page, "AUC")).to_be_hidden()

    press(page, "Resume")
    field(page, "Epochs in all").fill("3")
    page.keyboard.press("Enter")
    expect(page.locator(".figures").first).to_contain_text("epoch 3")


def test_mistakes_show_beside_their_field(browser, server):
    with watched_page(browser, server.url, failing_requests=True) as page:
        page.goto("/#/jobs/new")
        field(page, "Epochs").fill("0,5")
        press(page, "Start job")
        expect_problem(page, "Epochs", "Enter a number")
        field(page, "Epochs").fill("1")
        page.get_by_text("Advanced settings").click()
        field(page, "Rank").fill("0")
        page.get_by_text("Advanced settings").click()
        press(page, "Start job")
        expect_problem(page, "Rank", "greater than or equal to 1")

        page.goto("/#/datasets/new")
        press(page, "Add dataset")
        expect_problem(page, "File", "required")
        field(page, "File").set_input_files(csv_file("events.csv", "<b>a</b>,b,c", rows=50))
        press(page, "Add dataset")
        expect_problem(page, "Name", "already")
        field(page, "Name").fill("unlabelled")
        press(page, "Add dataset")
        expect_problem(page, "Label column", "<b>a</b>")
        field(page, "Label column").fill("2")
        press(page, "Add dataset")
        expect_status(page, "ready")

        page.goto("/#/jobs/0123456789ab")
        expect(page.get_by_text("There is no job 0123456789ab.")).to_be_visible()


def test_names_stay_text_and_nothing_scrolls_sideways_on_a_phone(page, job):
    page.set_viewport_size({"width": 320, "height": 640})
    landmarks = {
        "jobs": page.get_by_role("link", name=MARKUP),
        f"jobs/{job['id']}": page.get_by_role("heading", name=MARKUP),
        f"compare/{job['id']}": chart(page, "Test loss").get_by_text(MARKUP),
        "datasets": page.get_by_role("table", name="Datasets"),
        "datasets/events": page.get_by_role("table", name="Columns"),
        "scorings": page.get_by_role("link", name="Score a file"),
        "scorings/new": field(page, "Model"),
        "workers": page.get_by_role("cell", name="tcp://127.0.0.1"),
        "jobs/new": field(page, "Epochs"),
        "datasets/new": field(page, "File"),
    }
    overflowing = """() => [...document.querySelectorAll("html, .card")]
        .filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.className)"""
    for address, landmark in landmarks.items():
        page.goto(f"/#/{address}")
        expect(landmark).to_be_visible()
        if job["id"] in address:
            plotted(page, "Rows per second")
        assert page.locator("main img, main [href='/x']").count() == 0
        assert page.evaluate(overflowing) == [], address


def test_the_keyboard_alone_starts_a_job_and_polls_keep_its_place(page, server, job):
    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(40):
            page.keyboard.press("Tab")
            if target.evaluate("(element) => element === document.activeElement"):
                return
        pytest.fail(f"Tab never reached {target}")

    page.goto("/")
    box = field(page, f"Select {MARKUP}")
    tab_to(box)
    page.keyboard.press("Space")
    server.post("/v1/jobs", dataset="events", name="newer", epochs=1)
    expect(page.get_by_role("link", name="newer")).to_be_visible()
    expect(box).to_be_focused()
    expect(box).to_be_checked()

    tab_to(page.get_by_role("link", name="New job"))
    page.keyboard.press("Enter")
    tab_to(field(page, "Name"))
    page.keyboard.type("typed\n")
    expect(page).to_have_title("typed · PROMISE")


def test_the_theme_follows_the_system_until_it_is_chosen(page):
    page.emulate_media(color_scheme="dark")
    page.goto("/#/workers")
    expect(page.locator("html")).to_have_css("color-scheme", "dark")
    press(page, "Dark theme")
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "light")


def test_the_page_runs_no_script_but_its_own(server):
    policy = server.http.get("/").headers["content-security-policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'", "connect-src 'self'"} <= set(policy)


def test_the_api_page_works_offline(page):
    page.goto("/#/workers")
    press(page, "API", "link")
    expect(page.get_by_text("/v1/jobs/{id}/cancel")).to_be_visible()
