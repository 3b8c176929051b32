"""What all commands share: logging, signals and exit statuses."""

import atexit
import faulthandler
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from bsde_cli.support.errors import InputError, StoppedError

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

log = logging.getLogger("bsde_cli")
stop_requested = threading.Event()


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        sys.stderr.write(f"{prefix}{record.getMessage()}\n")


def is_verbose(hydra: Any) -> bool:
    """`hydra.verbose` is a flag, a logger's name or a list of names."""
    asked = hydra.verbose
    if isinstance(asked, bool):
        return asked
    return any(name.startswith(log.name) for name in ([asked] if isinstance(asked, str) else asked))


def configure_logging(verbose: bool = False) -> None:
    logging.raiseExceptions = False  # a log on a full disk is not worth a traceback
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.handlers = [_StandardError(logging.DEBUG if verbose else logging.INFO)]
    # Hydra would print its font cache's news among the prices.
    logging.getLogger("matplotlib").setLevel(logging.WARNING)


def allow_imports_from(folders: Iterable[str | Path]) -> None:
    """Users' classes may sit in the working directory or beside their configuration."""
    for folder in map(str, (Path.cwd(), *folders)):
        if folder not in sys.path:
            sys.path.append(folder)


@contextmanager
def _handling(numbers: Sequence[int], handler: Callable[..., object]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = [signal.signal(number, handler) for number in numbers]
    try:
        yield
    finally:
        for number, earlier in zip(numbers, before, strict=True):
            signal.signal(number, earlier or signal.SIG_DFL)


def stopping_on_signals() -> AbstractContextManager[None]:
    """Ctrl-C and SIGTERM set `stop_requested`, so that work ends where it can resume."""
    return _handling((signal.SIGINT, signal.SIGTERM), lambda *_: stop_requested.set())


def interrupted_by_termination() -> AbstractContextManager[None]:
    return _handling((signal.SIGTERM,), signal.default_int_handler)


def exit_status(command: Callable[[], int]) -> int:
    configure_logging()
    if not faulthandler.is_enabled():
        # It gets a copy, since loading TensorFlow diverts descriptor 2.
        faulthandler.enable(os.dup(2), all_threads=False)
    gc.set_threshold(1_000_000)  # imports and tracing make many objects, and little garbage
    atexit.register(gc.freeze)  # collecting TensorFlow's objects would delay the exit by a second
    try:
        return command()
    except InputError as error:
        log.error("%s", error)
        return BAD_INPUT
    except KeyboardInterrupt, StoppedError:
        log.error("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # as in `bsde-price ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (OSError, MemoryError) as error:
        log.error("%s", error)
        return FAILED
