"""What an operator can choose. Each field is also the environment variable PROMISE_<FIELD>."""

import ipaddress
import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from platformdirs import user_data_path
from pydantic import ByteSize, Field, FilePath, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from promise.contract.errors import InputError
from service.processes.watchdog import HUNG_SECONDS

Names = Annotated[list[str], NoDecode]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="PROMISE_", env_ignore_empty=True, hide_input_in_errors=True, frozen=True
    )

    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65535)
    token: SecretStr | None = None
    allowed_hosts: Names = []

    home: Path = Field(default_factory=lambda: user_data_path("promise-train"))
    store: str | None = None
    data_root: Names = Field(default_factory=lambda: [str(Path.cwd())])

    workers: int | None = Field(default=None, ge=0)
    start_method: Literal["fork", "spawn"] | None = None
    hung_seconds: float = Field(default=HUNG_SECONDS, ge=1, le=10**6)
    scheduler: str | None = None
    tls_ca_file: FilePath | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None

    checkpoint_seconds: float = Field(default=30, ge=0)
    min_remote_work: float | None = Field(default=None, ge=0)
    job_memory_bytes: ByteSize | None = None

    turn_seconds: float = Field(default=10, gt=0, le=10**9)
    model_cache_bytes: ByteSize = ByteSize(2**30)

    max_running_jobs: int = Field(default=1, ge=1)
    max_running_imports: int = Field(default=2, ge=1)
    max_queued: int = Field(default=1000, ge=1)
    max_predict_bytes: ByteSize = ByteSize(64 * 2**20)
    max_upload_bytes: ByteSize = ByteSize(2**40)

    @field_validator("allowed_hosts", "data_root", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value.startswith('["') or value == "[]":
            return json.loads(value)
        return [part.strip() for part in value.split(",") if part.strip()]

    @field_validator("home")
    @classmethod
    def _absolute_home(cls, home: Path) -> Path:
        return home.expanduser().resolve()

    @field_validator("store")
    @classmethod
    def _absolute_store(cls, store: str | None) -> str | None:
        return store and _absolute(store).rstrip("/")

    @field_validator("data_root")
    @classmethod
    def _absolute_roots(cls, roots: list[str]) -> list[str]:
        return [_absolute(root) for root in roots]

    @field_validator("token")
    @classmethod
    def _blank_is_no_token(cls, token: SecretStr | None) -> SecretStr | None:
        # Secrets made with `echo` end in a newline, which no header can carry.
        text = token.get_secret_value().strip() if token else ""
        return SecretStr(text) if text else None

    @model_validator(mode="after")
    def _whole_tls(self) -> Self:
        if any((self.tls_ca_file, self.tls_cert, self.tls_key)) and not (
            self.tls_ca_file and self.tls_cert
        ):
            raise ValueError("TLS needs both PROMISE_TLS_CA_FILE and PROMISE_TLS_CERT")
        return self

    def require_token_beyond_loopback(self) -> None:
        if self.token is None and not _is_loopback(self.host):
            raise InputError(
                f"Listening on {self.host} lets other machines in. Set PROMISE_TOKEN to a long "
                "random secret, or listen on 127.0.0.1.",
                code="token_required",
                field="host",
            )


def _absolute(place: str) -> str:
    return place if "://" in place else str(Path(place).expanduser().resolve())


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
