import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from promise import Client, InputError, PromiseError
from tests.live_server import LiveServer
from tests.loopback import closed_port, reply, serving
from tests.sample_files import events, write_sample_files

TOKEN = "a-token-for-these-tests"
ENDLESS = {"epochs": 10**6, "tolerance": 0}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    write_sample_files(folder)
    return folder


@pytest.fixture(scope="module")
def server(tmp_path_factory, folder):
    home = tmp_path_factory.mktemp("home")
    with LiveServer(home, workers=1, data_root=[str(folder)], token=TOKEN) as server:
        yield server


@pytest.fixture(scope="module")
def client(server, folder):
    with Client(server.url, token=TOKEN) as client:
        client.add_dataset("events", folder / "events.csv", test_rows=500)
        client.wait_for_dataset("events")
        yield client


@pytest.fixture(scope="module")
def finished(client):
    return client.wait(client.submit("events", scaling="none"))


@contextmanager
def through_a_proxy(client, faults, **options):
    """A client whose first requests meet `faults`: an HTTP status, or "lose" for a lost reply."""
    faults, seen = list(faults), []

    def answer(handler):
        seen.append(handler.command)
        body = handler.rfile.read(int(handler.headers.get("Content-Length", 0)))
        fault = faults.pop(0) if faults else None
        if isinstance(fault, int):
            return reply(handler, fault, b"<html>Bad gateway</html>")
        headers = {name: value for name, value in handler.headers.items() if name != "Host"}
        url = client.url + handler.path
        response = httpx.request(handler.command, url, content=body, headers=headers)
        if fault != "lose":
            reply(handler, response.status_code, response.content)

    with serving(answer) as url, Client(url, token=TOKEN, **options) as proxied:
        yield proxied, seen


def test_the_fetched_model_is_the_exact_solution(client, finished):
    x, y = events()
    exact = LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(x[:2500], y[:2500])
    assert_allclose(
        client.model(finished).predict_proba(x), exact.predict_proba(x)[:, 1], atol=2e-3
    )


def test_upload_carries_options_and_reports_progress(client, folder):
    sent = []
    options = {"label": "price", "drop": ["rooms", 3], "test_rows": 50}
    client.upload_dataset("houses", folder / "houses.csv", progress=sent.append, **options)
    dataset = client.wait_for_dataset("houses")
    assert (dataset.train_rows, dataset.test_rows, dataset.columns) == (450, 50, 1)
    assert sent[-1] == 1
    client.delete_dataset("houses")
    assert "houses" not in [dataset.name for dataset in client.datasets()]


def test_following_gives_every_point_once(client, capsys):
    job = client.submit("events", epochs=5)
    followed = list(client.points(job, follow=True))
    assert followed == list(client.points(job.id))
    assert [point.seq for point in followed] == list(range(1, len(followed) + 1))
    assert followed[-1] == client.wait(job, progress=True).result
    assert "Training: 100% epoch 5.00, test loss 0.4" in capsys.readouterr().err


def test_timeout_cancel_resume_and_delete(client):
    job = client.submit("events", **ENDLESS)
    with pytest.raises(PromiseError) as timed_out:
        client.wait(job, timeout=0)
    assert timed_out.value.code == "timeout"
    for _ in range(2):
        client.cancel(job)
        with pytest.raises(PromiseError, match="was cancelled"):
            client.wait(job)
        assert client.resume(job).status in ("queued", "running")
    client.cancel(job)
    list(client.points(job, follow=True))
    client.delete_job(job)
    assert job.id not in [listed.id for listed in client.jobs()]


def test_lists_run_through_every_page():
    def answer(handler):
        page = int(handler.path.partition("cursor=")[2] or 0)
        job = {"id": str(page), "status": "queued", "progress": 0, "spec": {}, "created_at": 0}
        body = {"jobs": [job], "next": str(page + 1) if page < 2 else None}
        reply(handler, 200, json.dumps(body).encode())

    with serving(answer) as url:
        assert [job.id for job in Client(url).jobs()] == ["0", "1", "2"]


def test_a_submit_whose_reply_is_lost_makes_one_job(client):
    with through_a_proxy(client, ["lose", 503]) as (proxied, seen):
        job = proxied.submit("events", name="once", epochs=1)
    assert seen == ["POST"] * 3
    assert [item.id for item in client.jobs() if item.spec.get("name") == "once"] == [job.id]


def test_a_request_that_could_act_twice_is_not_repeated(client):
    with through_a_proxy(client, ["lose"]) as (proxied, seen), pytest.raises(PromiseError):
        proxied.add_dataset("lost", simulate={"rows": 100})
    assert seen == ["POST"]


def test_following_outlasts_a_restart(server, client):
    job = client.submit("events", epochs=3)
    points = client.points(job, follow=True)
    first = next(points)
    server.kill()
    with ThreadPoolExecutor() as background:
        restarted = background.submit(server.start)
        rest = list(points)
        restarted.result()
    assert [first, *rest] == list(client.points(job))
    assert rest[-1].epoch == 3


def test_a_large_upload_that_is_refused_early_gives_the_reason(client, tmp_path):
    (tmp_path / "large.csv").write_bytes(b"1,2\n" * 10_000_000)
    with pytest.raises(PromiseError) as refused:
        client.upload_dataset("events", tmp_path / "large.csv")
    assert refused.value.code == "dataset_exists"


def test_retries_end(client):
    with (
        through_a_proxy(client, [502] * 1000, retry_seconds=0.2) as (proxied, seen),
        pytest.raises(PromiseError, match="HTTP 502"),
    ):
        proxied.dataset("events")
    assert 1 < len(seen) < 10


def test_a_failed_import_raises_its_cause(client, folder):
    client.add_dataset("unlabelled", folder / "houses.csv")
    with pytest.raises(PromiseError, match="price"):
        client.wait_for_dataset("unlabelled")


def test_mistakes_are_input_errors(client, folder):
    with pytest.raises(InputError) as bad_rank:
        client.submit("events", preconditioner={"rank": 0})
    assert bad_rank.value.field == "preconditioner.rank"
    with pytest.raises(InputError, match="No such file"):
        client.upload_dataset("absent", folder / "absent.csv")


@pytest.mark.parametrize("name", ["events?x=1", "events#x", "../datasets/events", "..", ""])
def test_a_name_cannot_become_another_request(client, name):
    with pytest.raises(PromiseError):
        client.dataset(name)


def test_the_token_and_address_come_from_the_environment(client, monkeypatch):
    monkeypatch.setenv("PROMISE_SERVER", client.url)
    monkeypatch.delenv("PROMISE_TOKEN", raising=False)
    with pytest.raises(PromiseError, match="PROMISE_TOKEN") as refused:
        Client().dataset("events")
    assert refused.value.code == "unauthorized"
    monkeypatch.setenv("PROMISE_TOKEN", TOKEN)
    assert Client().dataset("events").train_rows == 2500


def test_no_server_fails_at_once_and_keeps_the_password_out():
    with closed_port() as port, pytest.raises(PromiseError, match="promise serve") as failure:
        Client(f"http://me:secret@127.0.0.1:{port}", retry_seconds=3600).job("any")
    assert failure.value.code == "unreachable"
    assert "secret" not in str(failure.value)


def test_some_other_server_is_recognised():
    with (
        serving(lambda handler: reply(handler, 200, b"<html></html>")) as url,
        pytest.raises(PromiseError, match="not as a PROMISE server"),
    ):
        Client(url).job("any")


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://", "127.0.0.1:port"])
def test_a_malformed_address_is_refused(url):
    with pytest.raises(InputError, match="HOST:PORT"):
        Client(url)
