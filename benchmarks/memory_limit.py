"""How much memory a job takes when PROMISE_JOB_MEMORY_BYTES holds it to a limit. Linux only.

python -m benchmarks.memory_limit --megabytes 100
"""

import argparse
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from benchmarks.harness import fourier, simulate, warm_server
from tests.live_server import LiveServer, wait_for

JOBS: dict[str, tuple[int, dict[str, Any]]] = {
    "linear": (2_000_000, {}),
    "500 features": (2_000_000, {"features": fourier(500)}),
    "10,000 features": (200_000, {"features": fourier(10_000)}),
    "three penalties": (200_000, {"features": fourier(500), "l2": [1e-6, 1e-4, 1e-2]}),
}


def peak_growth(server: LiveServer, dataset: str, **spec: Any) -> int:
    """The most that the job added to the server's children. A shared page counts once."""
    idle = peak = _allocated(server)
    path = "/v1/jobs/" + server.post("/v1/jobs", dataset=dataset, **spec)["id"]

    def ended() -> bool:
        nonlocal peak
        peak = max(peak, _allocated(server))
        return bool(server.get(path)["finished_at"])

    wait_for(ended, timeout=3600, interval=0.02)
    if error := server.get(path)["error"]:
        raise RuntimeError(error["message"])
    return peak - idle


def _allocated(server: LiveServer) -> int:
    total = 0
    for process in server.children():
        with suppress(OSError):
            text = Path(f"/proc/{process.pid}/smaps_rollup").read_text()
            total += sum(1024 * int(size) for size in re.findall(r"Pss_Anon: +(\d+)", text))
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, default=100)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    arguments = parser.parse_args()
    limit = arguments.megabytes * 10**6
    for title in arguments.only:
        rows, spec = JOBS[title]
        # A new server for each, since workers reuse what an earlier job left them.
        with warm_server(workers=2, job_memory_bytes=limit) as server:
            dataset = simulate(server, "higgs", rows, rows // 10)
            peak = peak_growth(server, dataset, epochs=2, **spec)
        print(f"{title}, {rows:,} simulated rows: {peak / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
