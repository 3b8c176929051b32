"""TensorFlow, loaded on first use, so that input is checked without paying for the import.

One layout holds throughout: `[asset, time, path]`. Quantities without an asset axis are
`[time, path]`, and times are `[time, 1]`, so all three broadcast against each other.
"""

import functools
import importlib
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from numpy.typing import NDArray

from bsde_cli.support import numpy_operations

type Tensor = Any
type Array = NDArray[Any]
# Δt: a number where all steps are equal, or else `[time, 1]`.
type StepLength = Any

# XLA's kernel library is kept to matrix products: its sums over assets are several times slower.
_XLA_FLAGS = (
    "--xla_cpu_experimental_ynn_fusion_type=INDIVIDUAL_DOT --xla_cpu_prefer_vector_width=512"
)

EXECUTABLES = "ram://bsde-cli"  # XLA looks here before it compiles, and writes here afterwards.
_KEEP_EXECUTABLES = (
    f"--tf_xla_persistent_cache_directory={EXECUTABLES} --tf_xla_persistent_cache_device_types=CPU"
)

# Loading changes the whole process's standard error and environment, so threads take turns.
_loading = threading.RLock()


def available_cores() -> int:
    """joblib and Ray tell each worker its share of the machine through OMP_NUM_THREADS."""
    share = os.environ.get("OMP_NUM_THREADS", "")
    if share.isdigit() and int(share) > 0:
        return int(share)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cache_folder() -> Path | None:
    given = os.environ.get("BSDE_CACHE") or platformdirs.user_cache_dir("bsde-cli")
    is_off = given.lower() in ("off", "0", "false", "no", "none")
    return None if is_off else Path(given).expanduser() / "programs"


@contextmanager
def _quieted() -> Iterator[None]:
    """For imports that may load TensorFlow, which logs to descriptor 2 before any log level
    applies. That is shown only on failure."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")  # or it takes all of a GPU's memory
    with _loading, tempfile.TemporaryFile() as held:
        sys.stderr.flush()
        original = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            yield
        except Exception:
            held.seek(0)
            os.write(original, held.read())
            raise
        finally:
            os.dup2(original, 2)
            os.close(original)


@contextmanager
def _keras_deferred() -> Iterator[None]:
    """TensorFlow preloads Keras if it can, which takes seconds. It still loads on first use."""
    preloaded = "keras.src.optimizers"
    modules: dict[str, Any] = sys.modules
    modules.setdefault(preloaded, None)  # None makes the import fail, which TensorFlow allows for
    try:
        yield
    finally:
        if modules[preloaded] is None:
            del modules[preloaded]


@contextmanager
def _flags_added(variable: str, flags: str) -> Iterator[None]:
    """XLA reads its flags once, at the first compilation, and a user's own come last and win.

    They are taken back because another XLA, in a child process, would abort on one that it lacks.
    """
    own = os.environ.get(variable)
    if own is None or own.lstrip().startswith("--"):  # anything else names a file of flags
        os.environ[variable] = f"{flags} {own or ''}"
    try:
        yield
    finally:
        os.environ.pop(variable)
        if own is not None:
            os.environ[variable] = own


@functools.cache
def load_tensorflow() -> Any:
    os.environ.setdefault("TF_NUM_INTRAOP_THREADS", str(available_cores()))
    pieces = f"--xla_cpu_parallel_codegen_split_count={available_cores()}"  # more only cost time
    with (
        _quieted(),
        _keras_deferred(),
        _flags_added("XLA_FLAGS", f"{_XLA_FLAGS} {pieces}"),
        _flags_added("TF_XLA_FLAGS", _KEEP_EXECUTABLES) if cache_folder() else nullcontext(),
    ):
        module = importlib.import_module("tensorflow")
        module.get_logger().setLevel("ERROR")  # it takes each new job for needless retracing
        # On a GPU, that format would round the correlation's product to three digits.
        module.config.experimental.enable_tensor_float_32_execution(False)
        # The first compilation announces itself, whatever the log level.
        module.function(lambda x: x + 1, jit_compile=True, autograph=False)(module.zeros(()))
    return module


_is_numpy = ContextVar("is_numpy", default=False)


@contextmanager
def numpy_for_tensorflow(applies: bool = True) -> Iterator[None]:
    """Within it, and in this thread alone, `tf` is NumPy. Only built-in parts can run so."""
    token = _is_numpy.set(applies)
    try:
        yield
    finally:
        _is_numpy.reset(token)


class _LazyTensorFlow:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(numpy_operations.operations if _is_numpy.get() else load_tensorflow(), name)


tf: Any = _LazyTensorFlow()


def materialised(values: Tensor) -> Tensor:
    """Keeps XLA from fusing their work into each use, where it is repeated for every path or no
    longer vectorises."""
    if isinstance(values, np.ndarray) or tf.executing_eagerly():
        return values
    from tensorflow.compiler.tf2xla.python.xla import optimization_barrier

    return tf.custom_gradient(lambda v: (optimization_barrier(v)[0], tf.identity))(values)


def as_tensor(values: Any, dtype: Any = None) -> Tensor:
    """Numbers of the problem, which in a compiled program are tensors already."""
    return values if tf.is_tensor(values) else tf.constant(values, dtype)


def per_asset(values: Tensor, like: Tensor) -> Tensor:
    """One number for each asset, shaped to broadcast against `[asset, time, path]`. A tensor
    that has those axes already is left as it is."""
    if tf.is_tensor(values):
        return values if len(values.shape) == 3 else tf.reshape(values, (-1, 1, 1))
    return tf.constant(np.reshape(values, (-1, 1, 1)), like.dtype)


def as_scalar(value: Any) -> Any:
    """A NumPy number would widen a float32 tensor or array, so it becomes a Python one."""
    return float(value) if isinstance(value, np.ndarray | np.generic) else value
