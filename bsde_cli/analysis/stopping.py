"""Run work so that it can be stopped at once, wherever it is.

The reference, the back-test and the plots spend their time in long Python loops, some of them
inside libraries, which cannot be made to look at a flag. They are stopped as Ctrl-C stops a
script: by an exception that is raised between two Python statements. Work that is stopped in this
way must leave nothing half done that matters, so it may write files only atomically.
"""

import ctypes
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait

from bsde_cli.support.errors import StoppedError
from bsde_cli.support.tensors import available_cores

_POLL_SECONDS = 0.1


def unless_stopped[Result](
    tasks: Sequence[Callable[[], Result]], should_stop: Callable[[], bool]
) -> list[Result]:
    """The result of each task. They run in threads, as many at a time as there are cores.

    Raises `StoppedError` as soon as `should_stop()` is true. No thread outlives the call, whether
    it ends that way or by Ctrl-C.
    """
    results, cores = [], available_cores()
    for first in range(0, len(tasks), cores):
        results += _run_together(tasks[first : first + cores], should_stop)
    return results


def _run_together[Result](
    tasks: Sequence[Callable[[], Result]], should_stop: Callable[[], bool]
) -> list[Result]:
    if should_stop():
        raise StoppedError
    futures = [Future[Result]() for _ in tasks]
    threads = [
        threading.Thread(target=_fulfil, args=each) for each in zip(futures, tasks, strict=True)
    ]
    try:
        for thread in threads:
            thread.start()
        while wait(futures, _POLL_SECONDS).not_done:
            if should_stop():
                raise StoppedError
    except BaseException:
        _end(threads)
        raise
    for thread in threads:
        thread.join()
    return [future.result() for future in futures]


def _fulfil[Result](future: Future[Result], task: Callable[[], Result]) -> None:
    try:
        future.set_result(task())
    except BaseException as error:
        future.set_exception(error)


def _end(threads: Sequence[threading.Thread]) -> None:
    """Raise `SystemExit` in each thread, which `except Exception` lets through and which ends a
    thread silently. It is repeated because a library may still swallow it."""
    while running := [thread for thread in threads if thread.is_alive()]:
        for thread in running:
            assert thread.ident
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit)
            )
        running[0].join(_POLL_SECONDS)
