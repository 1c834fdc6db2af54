"""Runs the shell and Python examples of the README and the docs against a real server.

A page's blocks run in order, in a folder that holds tests/sample_files.py's files, and share their
variables. A block that cannot run here says why on the line above its fence:

    <!-- not run: needs a Docker engine -->
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from promise import Client, PromiseError
from tests.live_server import LiveServer
from tests.sample_files import write_sample_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHELLS = ("sh", "bash", "shell")
NOT_CODE = ("json", "text", "yaml", "toml", "csv", "math", "mermaid")
NOT_RUN = re.compile(r"<!-- not run: \S.* -->")
DOCUMENTED_SERVER = re.compile(r"(http://)?(127\.0\.0\.1|localhost):8000")
# An example that would reach beyond the test's own server, or never end, must be marked.
UNRUNNABLE = re.compile(
    r"\w://|\bpromise (serve|worker|demo|fetch)\b|\b(make|pip|docker|kubectl|git|sudo) "
)
# `set -a` exports every variable, so that the next block can be given them and the functions.
SHELL = """set -a -e -o pipefail
curl() {{ command curl --fail-with-body "$@"; }}
if [ -f .variables ]; then . ./.variables; fi
{code}
(export -p; declare -f) > .variables
"""


@dataclass
class Example:
    line: int
    language: str
    code: str


def examples_in(markdown):
    lines = ["", *markdown.splitlines()]
    return [
        Example(token.map[0] + 1, token.info.strip(), token.content)
        for token in MarkdownIt().parse(markdown)
        if token.type == "fence"
        and token.info.strip() not in NOT_CODE
        and not NOT_RUN.search(lines[token.map[0]])
    ]


def run_examples(markdown, name, url):
    names = {"__name__": "__main__"}
    for example in examples_in(markdown):
        where = f"{name}:{example.line}"
        assert example.language in (*SHELLS, "python"), f"{where}: name the block's language"
        unrunnable = UNRUNNABLE.search(DOCUMENTED_SERVER.sub("", example.code))
        assert not unrunnable, f"{where}: has {unrunnable[0]!r}; mark it <!-- not run: why -->"
        code = DOCUMENTED_SERVER.sub(url, example.code)
        if example.language == "python":
            exec(compile("\n" * example.line + code, name, "exec"), names)
        else:
            command = ["bash", "-c", SHELL.format(code=code)]
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
            assert done.returncode == 0, f"{where} failed:\n{code}\n{done.stdout}\n{done.stderr}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("examples")


@pytest.fixture(scope="module")
def server(tmp_path_factory, folder):
    home = tmp_path_factory.mktemp("home")
    with LiveServer(home, workers=1, data_root=[str(folder)]) as server:
        yield server


@pytest.fixture
def url(server, folder, monkeypatch):
    """The server's address, with the server and the folder as a newcomer finds them."""
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PROMISE_SERVER", server.url)
    monkeypatch.delenv("PROMISE_TOKEN", raising=False)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    write_sample_files(folder)
    yield server.url
    with Client(server.url) as client:
        for job in list(client.jobs()):
            list(client.points(client.cancel(job), follow=True))
            client.delete_job(job)
        for dataset in list(client.datasets()):
            with contextlib.suppress(PromiseError):
                client.wait_for_dataset(dataset.name)
            client.delete_dataset(dataset.name)
    for path in folder.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def marked(page):
    """These start the command line dozens of times, and its own tests cover the same."""
    is_slow = page.name in ("cli.md", "monitoring.md")
    return pytest.param(page, marks=[pytest.mark.slow] * is_slow, id=page.name)


@pytest.mark.parametrize("page", list(map(marked, PAGES)))
def test_page(page, url):
    markdown = page.read_text()
    for tool in ("curl", "jq"):
        if any(tool in example.code for example in examples_in(markdown)) and not shutil.which(
            tool
        ):
            pytest.skip(f"{page.name} uses {tool}, which is not installed")
    run_examples(markdown, str(page), url)


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        ("```sh\nfalse | cat\ntrue\n```", "failed"),
        ("```sh\ncurl -s http://127.0.0.1:8000/v1/jobs/absent\n```", "failed"),
        ("```python\nassert False, 'failed'\n```", "failed"),
        ("```sh\necho promise serve\n```", "mark it"),
        ("```\ntrue\n```", "language"),
    ],
)
def test_a_broken_example_is_noticed_unless_it_is_marked(url, block, complaint):
    with pytest.raises(AssertionError, match=complaint):
        run_examples(block, "page", url)
    assert examples_in(f"<!-- not run: broken on purpose -->\n{block}") == []
