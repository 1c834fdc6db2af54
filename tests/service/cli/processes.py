"""The command as a real process, for what only a process shows: signals, pipes and terminals."""

import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def started(words, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    command = [sys.executable, "-m", "service.cli", *words.split()]
    with subprocess.Popen(command, text=True, **streams) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in [*descendants(process), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def read_until(stream, text):
    seen = ""
    for line in stream:
        seen += line
        if text in line:
            return seen
    raise AssertionError(f"{text!r} never came in:\n{seen}")
