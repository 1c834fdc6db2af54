import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from promise.contract.errors import PromiseError
from service.server import running
from service.settings import Settings
from service.storage.home import Home
from tests.live_server import environment
from workers.cluster.scheduler import Cluster

REPOSITORY = Path(__file__).parents[3]


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "promise.example"])
@pytest.mark.parametrize("token", [None, "", " \n"])
def test_listening_beyond_loopback_needs_a_token(tmp_path, host, token):
    settings = Settings(home=tmp_path, host=host, port=0, token=token)
    # The held lock means that nothing would listen even if the check were missing.
    with (
        Home(settings).locked(),
        pytest.raises(PromiseError, match="PROMISE_TOKEN"),
        running(settings),
    ):
        pass


def test_a_second_server_on_the_same_home_is_refused(tmp_path):
    with Home(Settings(home=tmp_path)).locked():
        second = subprocess.run(
            [sys.executable, "-m", "service.server"],
            env=environment(home=tmp_path, port=0),
            cwd=REPOSITORY,
            capture_output=True,
            text=True,
            timeout=60,
        )
    assert second.returncode == 1
    assert second.stderr.startswith(f"Another server is already using {tmp_path}")


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with (
            pytest.raises(PromiseError, match=f"port {port}"),
            running(Settings(home=tmp_path, port=port)),
        ):
            pass


def test_settings_come_from_the_environment(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PROMISE_DATA_ROOT", "data, s3://bucket/raw")
    monkeypatch.setenv("PROMISE_MAX_UPLOAD_BYTES", "2GB")
    monkeypatch.setenv("PROMISE_TOKEN", "secret\n")
    monkeypatch.setenv("PROMISE_SCHEDULER", "")
    settings = Settings()
    assert settings.data_root == [str(tmp_path / "data"), "s3://bucket/raw"]
    assert (settings.max_upload_bytes, settings.scheduler) == (2 * 10**9, None)
    assert settings.token.get_secret_value() == "secret"
    assert "secret'" not in repr(settings)


def test_half_a_tls_setup_is_refused():
    with pytest.raises(ValidationError, match="PROMISE_TLS_CERT"):
        Settings(tls_ca_file=__file__)
    with pytest.raises(PromiseError, match="both or neither"):
        Cluster("tls://127.0.0.1:8786")


def test_every_setting_is_documented():
    page = (REPOSITORY / "docs/configuration.md").read_text()
    documented = set(re.findall(r"^\| `PROMISE_(\w+)`", page, re.MULTILINE))
    assert documented == {name.upper() for name in Settings.model_fields}


def test_the_web_process_loads_no_compiler():
    program = "import sys, service.api.app; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], cwd=REPOSITORY).returncode == 0
