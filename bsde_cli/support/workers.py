"""Threads for work that runs in compiled code, outside Python's lock."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor


def in_parallel[Item, Result](
    work: Callable[[Item], Result],
    items: Iterable[Item],
    cores: int,
    on_interrupt: Callable[[], None] = lambda: None,
) -> list[Result]:
    """Leaving the pool waits for its threads, so `on_interrupt` must tell long work to stop."""
    with ThreadPoolExecutor(cores) as pool:
        try:
            return list(pool.map(work, items))
        except KeyboardInterrupt:
            on_interrupt()
            raise
