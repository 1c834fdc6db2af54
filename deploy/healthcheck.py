"""Exit with 0 if the container's process is well. Usage: healthcheck.py api|scheduler|worker PORT

PORT is the API's, the scheduler's HTTP port, or for a worker the port of its scheduler.
"""

import sys
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException

import psutil

ROUTES = {"api": "/healthz", "scheduler": "/health"}


def answers(route: str, port: int) -> bool:
    # urllib would send this through any proxy that the environment names.
    with closing(HTTPConnection("127.0.0.1", port, timeout=4)) as connection:
        try:
            connection.request("GET", route)
            return connection.getresponse().status == 200
        except (OSError, HTTPException):
            return False


def has_joined(port: int) -> bool:
    """Workers take any free ports, so look for one's connection to the scheduler instead."""
    for process in psutil.process_iter(["name"]):
        with suppress(psutil.Error):
            if process.info["name"] == "promise-worker" and any(
                link.status == psutil.CONN_ESTABLISHED and link.raddr[1:] == (port,)
                for link in process.net_connections("tcp")
            ):
                return True
    return False


if __name__ == "__main__":
    role, port = sys.argv[1], int(sys.argv[2])
    if not (has_joined(port) if role == "worker" else answers(ROUTES[role], port)):
        sys.exit(f"The {role} is not ready on port {port}.")
