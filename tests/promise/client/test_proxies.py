import json

import pytest

from promise import Client, PromiseError
from promise.client import proxies
from tests.loopback import reply, serving
from workers.readers.web import download

NO_JOBS = json.dumps({"jobs": []}).encode()


@pytest.fixture
def set_proxy(monkeypatch):
    def set_proxy(address):
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"):
            monkeypatch.setenv(name, address)

    return set_proxy


@pytest.mark.parametrize("scheme", ["http", "socks5", "socks"])
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_requests_to_this_machine_go_to_no_proxy(set_proxy, scheme, host):
    leaked = []
    with (
        serving(lambda handler: (leaked.append(handler.headers), reply(handler, 502))) as proxy,
        serving(lambda handler: reply(handler, 200, NO_JOBS)) as url,
    ):
        set_proxy(proxy.replace("http", scheme))
        url = url.replace("127.0.0.1", host)
        with Client(url, token="secret", retry_seconds=0) as client:
            assert list(client.jobs()) == []
        assert b"".join(download(url, None, lambda share: None)) == NO_JOBS
    assert leaked == []


def test_requests_to_other_machines_go_to_the_proxy(set_proxy, monkeypatch):
    monkeypatch.setattr(proxies, "_is_this_machine", lambda host: False)
    with (
        serving(lambda handler: reply(handler, 200, NO_JOBS)) as proxy,
        serving(lambda handler: reply(handler, 404)) as url,
    ):
        set_proxy(proxy)
        with Client(url) as client:
            assert list(client.jobs()) == []
        set_proxy(proxy.replace("http", "socks5"))
        Client(url).close()
        set_proxy(proxy.replace("http://", "gopher://me:hunter2@"))
        with pytest.raises(PromiseError, match="HTTP_PROXY") as caught:
            Client(url)
    assert "hunter2" not in str(caught.value)


def test_which_hosts_are_this_machine():
    here = ["127.8.0.1", "127.1", "::1", "::ffff:127.0.0.1", "0.0.0.0", "localhost.", "a.localhost"]
    elsewhere = ["192.0.2.1", "2001:db8::1", "localhost.example", "127.0.0.1.example", "promise"]
    assert [host for host in here + elsewhere if proxies._is_this_machine(host)] == here
