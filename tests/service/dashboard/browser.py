"""Headless Chromium for the dashboard's tests, watched for errors and for outside requests."""

import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
TIMEOUT_MS = 60_000
MARKUP = '<img src=/x onerror=alert(1)><a href="/x">%{y}</a> &amp; ' + "W" * 100

EXECUTABLE = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
needs_chromium = pytest.mark.skipif(not EXECUTABLE, reason="there is no chromium on PATH")


@contextmanager
def chromium():
    """Playwright holds this thread's event loop, so keep this no longer than one module."""
    expect.set_options(timeout=TIMEOUT_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=EXECUTABLE, args=QUIET) as browser,
    ):
        yield browser


@contextmanager
def watched_page(browser, url, *, failing_requests=False):
    """Fails on a console error or on a request for anywhere but `url`, which is also stopped.

    Chromium itself logs each refused or unanswered request; `failing_requests` allows just those.
    """
    problems = []

    def logged(message):
        allowed = failing_requests and message.text.startswith("Failed to load resource")
        if message.type == "error" and not allowed:
            problems.append(f"console: {message.text} at {message.location['url']}")

    def stop(route):
        problems.append(f"outside request: {route.request.url}")
        route.abort()

    with browser.new_context(base_url=url, locale="en-US") as context:
        context.set_default_timeout(TIMEOUT_MS)
        context.route(re.compile(f"^(?!{re.escape(url)}/)"), stop)
        page = context.new_page()
        page.on("console", logged)
        page.on("pageerror", lambda error: problems.append(f"exception: {error}"))
        try:
            yield page
        finally:
            assert problems == [], problems


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).click()


def chart(page, title):
    return page.get_by_role("figure", name=title, exact=True)


def plotted(page, title, lines=1, points=1):
    """The chart's lines as (x, y) lists, once there are that many, of at least that many points."""
    read = """([plot, lines, points]) => {
        const data = plot.lines;
        const enough = data.length === lines && data.every(({x}) => x.length >= points);
        return enough && data.map(({x, y}) => [x, y]);
    }"""
    plot = chart(page, title).locator(".plot").element_handle()
    return page.wait_for_function(read, arg=[plot, lines, points]).json_value()


def x_ticks(page, title):
    """Each tick's label, with its position on the screen."""
    read = """(plot) => [...plot.querySelectorAll(".x-tick")].map((tick) => {
        const {left, width} = tick.getBoundingClientRect();
        return [tick.textContent, left + width / 2];
    })"""
    return dict(chart(page, title).locator(".plot").evaluate(read))


def downloaded(page, button):
    with page.expect_download() as download:
        press(page, button)
    return download.value.path()


def expect_status(page, status):
    expect(page.locator("h1 .badge")).to_have_text(status)


def field(page, label):
    return page.get_by_label(label, exact=True)


def expect_problem(page, label, text):
    expect(field(page, label)).to_have_accessible_description(re.compile(re.escape(text)))
    expect(field(page, label)).to_be_focused()


def text_file(name, lines):
    return {"name": name, "mimeType": "text/csv", "buffer": "\n".join(lines).encode()}


def csv_file(name, header, rows=4000):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 2))
    labels = np.where(x.sum(axis=1) + rng.normal(size=rows) > 0, "yes", "no")
    lines = (f"{a},{b},{y}" for (a, b), y in zip(x, labels, strict=True))
    return text_file(name, [header, "1.5,,yes", *lines])
