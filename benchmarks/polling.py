"""Many clients that poll one job, from one thread, so that they leave the cores to the server."""

import asyncio
import json
import re
import time
from dataclasses import dataclass, field

# As the dashboard does. Unlike it, a client here asks for new points even if there are none.
POLL_SECONDS = 1.0
_TIMEOUT_SECONDS = 15


@dataclass
class Polls:
    """`seconds` has the time of each request, with its connection's if it had to make one."""

    seconds: list[float] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def poll(port: int, job: str, clients: int, rounds: int) -> Polls:
    """Each client has its own connection, and asks for the status and new points in each round."""
    polls = Polls()

    async def crowd() -> None:
        delays = (POLL_SECONDS * number / clients for number in range(clients))
        await asyncio.gather(*(_Client(port, polls).follow(job, rounds, wait) for wait in delays))

    asyncio.run(crowd())
    return polls


class _Client:
    def __init__(self, port: int, polls: Polls):
        self._port, self._polls = port, polls
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def follow(self, job: str, rounds: int, delay: float) -> None:
        first, cursor = time.monotonic() + delay, 0
        for number in range(rounds):
            await asyncio.sleep(first + number * POLL_SECONDS - time.monotonic())
            try:
                if (status := (await self._get(f"/v1/jobs/{job}"))["status"]) != "running":
                    raise ValueError(f"the job is {status}")
                cursor = (await self._get(f"/v1/jobs/{job}/metrics?after={cursor}"))["next"]
            except (OSError, EOFError, ValueError) as error:
                self._polls.failures.append(repr(error))
                self._close()
        self._close()

    async def _get(self, path: str) -> dict:
        began = time.perf_counter()
        async with asyncio.timeout(_TIMEOUT_SECONDS):
            self._streams = self._streams or await asyncio.open_connection("127.0.0.1", self._port)
            reader, writer = self._streams
            writer.write(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            length = re.match(rb"(?is)HTTP/1.1 200 .*content-length: (\d+)", head)
            if not length:
                raise ValueError(head.splitlines()[0].decode())
            body = await reader.readexactly(int(length[1]))
        self._polls.seconds.append(time.perf_counter() - began)
        return json.loads(body)

    def _close(self) -> None:
        if self._streams:
            self._streams[1].close()
            self._streams = None
