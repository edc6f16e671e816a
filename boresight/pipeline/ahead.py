"""Work that other threads do ahead of its turn. Kernels, zlib and large copies run outside Python's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Thread
from typing import TypeVar

Given = TypeVar("Given")
Made = TypeVar("Made")
_THREADS = 2


def read_ahead(items: Iterator[Made]) -> Iterator[Made]:
    """Each item is made while the one before it is used. None of them may be None."""
    coming = _next_of(items)
    while (item := coming.result()) is not None:
        coming = _next_of(items)
        yield item


def _next_of(items: Iterator[Made]) -> Future[Made | None]:
    future: Future[Made | None] = Future()

    def read() -> None:
        try:
            future.set_result(next(items, None))
        except BaseException as error:
            future.set_exception(error)

    Thread(target=read, daemon=True).start()  # a pool would keep Ctrl-C waiting for a silent pipe
    return future


def map_ahead(make: Callable[[Given], Made], given: Iterable[Given]) -> Iterator[Made]:
    """As `map`, a few at a time."""
    with ThreadPoolExecutor(_THREADS) as pool:
        coming: deque[Future[Made]] = deque()
        for each in given:
            coming.append(pool.submit(make, each))
            if len(coming) > _THREADS:
                yield coming.popleft().result()
        yield from (future.result() for future in coming)
