"""Overlap the stages of an import. Their libraries release the GIL, so threads suffice."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

Item = TypeVar("Item")


def ahead(items: Iterator[Item], depth: int = 2) -> Generator[Item, None, None]:
    """Make up to `depth` items in another thread before they are asked for.

    Close the result to stop that thread; `items` is then closed too. No item may be None.
    """
    pool = ThreadPoolExecutor(1, thread_name_prefix="import")
    try:
        waiting = deque(pool.submit(next, items, None) for _ in range(depth))
        while (item := waiting.popleft().result()) is not None:
            waiting.append(pool.submit(next, items, None))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)
        # Ctrl-C while the thread starts leaves it unknown to the pool, and still running.
        if isinstance(items, Generator):
            with suppress(ValueError):
                items.close()
