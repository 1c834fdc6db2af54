"""An upload that will be refused is not sent."""

import asyncio
import socket

import httpx
import pytest
from fastapi import Request

from promise import Client, PromiseError
from service.api import routing
from tests.loopback import reply, serving
from tests.service.api.support import TOKEN, table


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text(table(200_000))
    assert path.stat().st_size > 2**20
    return path


@pytest.mark.parametrize(
    ("name", "token", "size", "code"),
    [
        ("events", TOKEN, 2_000_000, "dataset_exists"),
        ("new", "wrong", 2_000_000, "unauthorized"),
        ("new", TOKEN, 13_000_000, "too_large"),
    ],
)
def test_the_client_sends_no_byte_of_a_doomed_dataset(server, tmp_path, name, token, size, code):
    (tmp_path / "big.csv").write_bytes(b"1" * size)
    sent = []
    with Client(server.url, token=token) as client, pytest.raises(PromiseError) as caught:
        client.upload_dataset(name, tmp_path / "big.csv", progress=sent.append)
    assert (caught.value.code, sent) == (code, [])


def test_the_client_sends_no_byte_of_a_doomed_scoring(server, file):
    sent = []
    with Client(server.url, token=TOKEN) as client, pytest.raises(PromiseError) as caught:
        client.upload_scoring("nothing", file, progress=sent.append)
    assert (caught.value.code, sent) == ("job_not_found", [])


def test_asking_first_leaves_nothing_behind(server, trained, file):
    def files():
        return {*server.home.glob("uploads/*"), *server.home.glob("scorings/*")}

    before = files()
    for path in ("/v1/datasets/asked", f"/v1/scorings/asked?job={trained['id']}"):
        assert server.http.options(path, headers={"Upload-Length": "2000000"}).status_code == 204
        assert server.http.get(path.partition("?")[0]).status_code == 404
    assert files() <= before
    with Client(server.url, token=TOKEN) as client:
        client.upload_dataset("asked", file)
        assert server.imported("asked")["status"] == "ready"
        client.delete_dataset("asked")


@pytest.mark.parametrize(("name", "status"), [("events", b"409"), ("expected", b"100")])
def test_a_caller_that_expects_100_continue_is_answered_first(server, name, status):
    address = httpx.URL(server.url)
    with socket.create_connection((address.host, address.port), timeout=30) as connection:
        connection.sendall(
            f"PUT /v1/datasets/{name} HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
            f"Authorization: Bearer {TOKEN}\r\nContent-Length: 2000000\r\n\r\n".encode()
        )
        assert connection.recv(100).split()[1] == status


def test_a_server_that_does_not_know_the_question_gets_the_upload(file):
    record = b'{"name": "a", "status": "importing", "progress": 0, "created_at": "2026-01-01"}'
    received = []

    def answer(handler):
        if handler.command == "OPTIONS":
            return reply(handler, 405, b'{"error": {"code": "method_not_allowed", "message": "."}}')
        received.append(handler.rfile.read(int(handler.headers["Content-Length"])))
        reply(handler, 202, record)

    with serving(answer) as url, Client(url) as client:
        client.upload_dataset("a", file)
    assert received == [file.read_bytes()]


def test_a_body_that_stops_coming_is_given_up(monkeypatch):
    monkeypatch.setattr(routing, "BODY_SILENCE_SECONDS", 0.01, raising=False)
    received = []

    async def read():
        messages = asyncio.Queue()
        messages.put_nowait({"type": "http.request", "body": b"half", "more_body": True})
        request = Request({"type": "http", "headers": []}, messages.get)
        async with asyncio.timeout(10):
            async for piece in routing.bounded_body(request, 100, ""):
                received.append(piece)

    with pytest.raises(PromiseError, match="No more of the body"):
        asyncio.run(read())
    assert received == [b"half"]
