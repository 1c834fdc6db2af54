"""Holding BLAS to one thread, when several fits may overlap in one process.

Most BLAS libraries have one thread count for the whole process. If each fit restored the count
that it found, one that began during another would restore a count of one. So the first to enter
lowers the count, and the last to leave restores it.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Self

from threadpoolctl import LibController, ThreadpoolController

_lock = threading.Lock()
_holders = 0
_shared_counts: dict[LibController, int] = {}


class OneBlasThread:
    """A context manager. These may nest, and may overlap in any order in different threads."""

    def __enter__(self) -> Self:
        global _holders
        with _lock:
            if not _holders:
                _shared_counts.update(_counts(per_thread=False))
            self._own_counts = _counts(per_thread=True)
            _set(dict.fromkeys(_shared_counts | self._own_counts, 1))
            _holders += 1
        return self

    def __exit__(self, *_: object) -> None:
        global _holders
        with _lock:
            _holders -= 1
            _set(self._own_counts if _holders else self._own_counts | _shared_counts)

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """The user's thread count for a while, unless another limit is in force."""
        self.__exit__()
        try:
            yield
        finally:
            self.__enter__()


def _counts(per_thread: bool) -> dict[LibController, int]:
    libraries = _controller().lib_controllers
    return {each: each.num_threads for each in libraries if _is_per_thread(each) == per_thread}


def _is_per_thread(library: LibController) -> bool:
    """Whether threadpoolctl sets its count for the calling thread alone."""
    if library.internal_api == "openblas":
        return library.threading_layer == "openmp"
    return library.internal_api == "mkl"


def _set(counts: dict[LibController, int]) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)
    # threadpoolctl now ignores every other thread's settings, until this one leaves a `with`.
    with _controller().limit():
        pass


@cache
def _controller() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, and a model search makes many runs."""
    return ThreadpoolController().select(user_api="blas")
