"""A scheduler behind TLS and datasets on an object store, all on loopback."""

import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
import s3fs
import trustme
from moto.server import ThreadedMotoServer

from tests.live_server import LiveServer, environment, wait_for
from tests.service.api.support import advance, assert_unbroken


@pytest.fixture
def object_store(monkeypatch):
    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    endpoint = "http://{}:{}".format(*moto.get_host_and_port())
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    files = s3fs.S3FileSystem(endpoint_url=endpoint, skip_instance_cache=True)
    files.mkdir("stores")
    yield files
    moto.stop()


@pytest.fixture
def tls(tmp_path):
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    files = {name: tmp_path / f"{name}.pem" for name in ("tls_ca_file", "tls_cert", "tls_key")}
    authority.cert_pem.write_to_path(files["tls_ca_file"])
    issued.cert_chain_pems[0].write_to_path(files["tls_cert"])
    issued.private_key_pem.write_to_path(files["tls_key"])
    return files


@contextmanager
def process(*arguments, **settings):
    with subprocess.Popen([sys.executable, *arguments], env=environment(**settings)) as started:
        try:
            yield started
        finally:
            started.terminate()


@pytest.mark.slow
def test_a_job_waits_for_an_outside_cluster_and_outlives_its_scheduler(tmp_path, tls, object_store):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address = f"tls://127.0.0.1:{port}"
    scheduler = [
        *("-m", "distributed.cli.dask_scheduler", "--host", address),
        *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        *(f"--{name.replace('_', '-')}={path}" for name, path in tls.items()),
    ]
    worker = f"from service.server import *; run_worker({address!r}, Settings())"
    settings = {"scheduler": address, "store": "s3://stores/sets", "min_remote_work": 0, **tls}

    with LiveServer(tmp_path / "home", **settings) as server:
        server.post("/v1/datasets", name="events", simulate={"rows": 3000})
        job_id = server.post("/v1/jobs", dataset="events", epochs=10**6)["id"]

        def waits_for(what):
            return lambda: what in (server.get(f"/v1/jobs/{job_id}")["waiting_for"] or "")

        wait_for(waits_for("scheduler"))
        assert server.get("/v1/workers") == {"workers": []}
        assert object_store.find("stores/sets")
        with process(*scheduler) as first:
            wait_for(waits_for("worker"))
            with process("-c", worker, workers=1, **tls):
                advance(server, job_id)
                (joined,) = server.get("/v1/workers")["workers"]
                assert joined["address"].startswith("tls://127.0.0.1:")
                first.kill()
                wait_for(waits_for("scheduler"))
                assert server.get(f"/v1/jobs/{job_id}")["seconds_left"] is None
                with process(*scheduler):
                    advance(server, job_id)
                    assert server.post(f"/v1/jobs/{job_id}/cancel")["status"] == "cancelled"
        assert_unbroken(server.points(job_id))

        assert server.http.delete("/v1/datasets/events").status_code == 204
        object_store.invalidate_cache()
        assert not object_store.find("stores/sets")
