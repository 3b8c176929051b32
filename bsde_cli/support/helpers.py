"""Processes that work on the cores which Python's lock would leave idle.

Unlike those of `concurrent.futures`, they do not import the main module, never hear Ctrl-C, and
end with their parent however it dies.
"""

import importlib
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any

_POLL_SECONDS = 0.1


class Helpers:
    def __init__(self, children: list[subprocess.Popen[bytes]], pool: ThreadPoolExecutor) -> None:
        self._pool, self._any = pool, bool(children)
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for child in children:
            self._idle.put(child)

    def begin(self, work: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        """Call the result for that of the work. What a helper fails at is done here instead, so
        that a fault is raised as it would be without one."""
        reply = self._pool.submit(self._ask, work, arguments) if self._any else None

        def result() -> Any:
            # A thread can be interrupted only between waits, so each wait is short.
            while reply and not reply.done():
                wait([reply], _POLL_SECONDS)
            return reply.result() if reply and not reply.exception() else work(*arguments)

        return result

    def _ask(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        request, child = pickle.dumps((work, arguments)), self._idle.get()
        try:
            child.stdin.write(request)
            child.stdin.flush()
            return pickle.load(child.stdout)
        finally:
            self._idle.put(child)


@contextmanager
def helpers(count: int, preloaded: Sequence[str]) -> Iterator[Helpers]:
    """Each imports the modules `preloaded` while it waits for work."""
    with ExitStack() as stack:
        children = [
            subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *preloaded],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                process_group=0,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # Its idle threads would spin.
            )
            for _ in range(count)
        ]
        for child in children:
            stack.callback(child.communicate)
        pool = stack.enter_context(ThreadPoolExecutor(max(count, 1)))
        for child in children:
            stack.callback(child.kill)
        yield Helpers(children, pool)


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if hasattr(os, "nice"):
        os.nice(10)  # its imports should take only what the parent leaves
    for module in sys.argv[1:]:
        importlib.import_module(module)
    while True:  # until the input ends, or any work fails
        work, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(work(*arguments), replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
