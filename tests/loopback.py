"""Small servers of the tests' own, for playing a flaky network or a download site."""

import gzip
import io
import socket
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def serving(answer, host="127.0.0.1"):
    """Yield the address of a server that calls `answer(handler)` for every request."""

    class Handler(BaseHTTPRequestHandler):
        do_GET = do_POST = do_PUT = do_DELETE = do_OPTIONS = answer

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer((host, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://{host}:{server.server_port}"
        finally:
            server.shutdown()


def reply(handler, status, body=b"", headers=None):
    handler.send_response(status)
    for name, value in ({"Content-Length": len(body)} if headers is None else headers).items():
        handler.send_header(name, str(value))
    handler.end_headers()
    handler.wfile.write(body)


@contextmanager
def closed_port():
    """A port that is ours, so that nothing else can be on it, and that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def zipped_gzip(name, text):
    """An archive laid out like the UCI repository's."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr(name, gzip.compress(text))
    return archive.getvalue()
