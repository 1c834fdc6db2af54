"""The server's home is a small tmpfs, mounted in a namespace of its own."""

import errno
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.live_server import LiveServer
from tests.service.api.support import advance, assert_unbroken, refusal, start_endless

MOUNT = 'mount -t tmpfs -o size=160m tmpfs "$0" && exec "$@"'


def test_a_full_disk_fails_work_clearly_and_harms_nothing(tmp_path):
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", MOUNT, str(tmp_path)]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("this machine does not let a process mount a tmpfs of its own")
    with LiveServer(tmp_path / "home", prefix=prefix, workers=1) as server:
        server.simulate("events", 3000)
        server.simulate("spare", 100)
        too_much = b"0" * 40 * 2**20
        for content in (too_much, iter([too_much])):
            reply = server.http.put("/v1/datasets/large", content=content)
            assert refusal(reply)[:2] == (413, "too_large")
            assert "disk" in reply.text
        assert server.simulate("large", 3_000_000)["error"]["code"] == "disk_full"

        job_id = start_endless(server)
        filler = Path(f"/proc/{server.process.pid}/root{tmp_path}/filler")
        with pytest.raises(OSError) as full, filler.open("wb", buffering=0) as file:
            while True:
                file.write(bytes(2**16))
        assert full.value.errno == errno.ENOSPC
        assert server.finished(job_id)["error"]["code"] == "disk_full"
        assert server.http.delete("/v1/datasets/spare").status_code == 204

        filler.unlink()
        server.post(f"/v1/jobs/{job_id}/resume")
        advance(server, job_id)
        assert_unbroken(server.points(job_id))
