"""Compiled programs that later jobs of the same structure use again, with their own numbers."""

import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.support.reads import Read, Recorder, numbers_of
from bsde_cli.support.tensors import Array, Tensor, tf

_MOST_KEPT = 64  # A job has two or three. This bounds the graphs that are kept, and the search.

# Linux aborts a process that has too many memory maps, and a solve of a new shape adds about 800.
_MAPS, _MOST_MAPS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_SPARE_MAPS = 8000


class _Trace(NamedTuple):
    function: Callable[..., Any]
    signature: object  # of the other arguments
    reads: list[Read]
    graph: Callable[..., Any]


class _Traces:
    """Those of this process, newest first."""

    def __init__(self) -> None:
        self.kept: deque[_Trace] = deque(maxlen=_MOST_KEPT)
        self.count = 0


_traces = _Traces()


def compilations() -> int:
    """How many programs this process has compiled. TensorFlow never frees their machine code."""
    return _traces.count


def _refuse_if_full() -> None:
    if not _MOST_MAPS.exists():
        return
    if _MAPS.read_bytes().count(b"\n") > (most := int(_MOST_MAPS.read_text())) - _SPARE_MAPS:
        raise MemoryError(
            f"this process has compiled {_traces.count} programs, which XLA never frees, and one "
            f"more could pass Linux's limit of {most:,} memory maps. Go on in a new process, use "
            "a sweep (bsde-run -m), or raise vm.max_map_count with sysctl."
        )


def _compiled(function: Callable[..., Any], *like: Any) -> Callable[..., Any]:
    _refuse_if_full()
    _traces.count += 1
    traced = tf.function(function, jit_compile=True, autograph=False)
    return traced.get_concrete_function(*like)  # type: ignore[no-any-return]


class Program:
    """`function(subject, *arguments)` under XLA, for arguments that keep their shapes.

    If it is `reusable`, the function sees the subject as `support.reads` describes. If not, it sees
    the subject itself, whose numbers are then compiled in.
    """

    def __init__(
        self, function: Callable[..., Any], subject: object, dtype: str, reusable: bool
    ) -> None:
        self._function, self._subject = function, subject
        self._dtype, self._reusable = dtype, reusable
        self._lock = threading.Lock()
        self._graph: Callable[..., Any] | None = None
        self._numbers: Tensor = None

    def __call__(self, *arguments: Any) -> Any:
        self.prepare(*arguments)
        assert self._graph
        return self._graph(self._numbers, *arguments)

    def prepare(self, *like: Any) -> bool:
        """Find or trace the graph, and say whether it is new. XLA compiles it on its first call."""
        with self._lock:
            if self._graph is not None:
                return False
            specs = tf.nest.map_structure(_spec, like)
            known = self._known(specs) if self._reusable else None
            self._graph, numbers = known or self._traced(specs)
            self._numbers = tf.constant(numbers)
            return known is None

    def _known(self, specs: Any) -> tuple[Callable[..., Any], Array] | None:
        for trace in list(_traces.kept):
            if (trace.function, trace.signature) == (self._function, (self._dtype, specs)):
                numbers = numbers_of(self._subject, trace.reads, self._dtype)
                if numbers is not None:
                    return trace.graph, numbers
        return None

    def _traced(self, specs: Any) -> tuple[Callable[..., Any], Array]:
        function, subjects, reads = self._function, [self._subject], list[Read]()
        reusable = self._reusable

        def traced(numbers: Tensor, *arguments: Any) -> Any:
            subject = subjects.pop()  # The graph outlives the job, and must not keep it alive.
            if not reusable:
                return function(subject, *arguments)
            recorder = Recorder(subject, numbers)
            results = function(recorder.view, *arguments)
            reads.extend(recorder.reads)
            recorder.values.clear()
            return results

        graph = _compiled(traced, tf.TensorSpec([None], self._dtype), *specs)
        if reusable:
            _traces.kept.appendleft(_Trace(function, (self._dtype, specs), reads, graph))
        numbers = numbers_of(self._subject, reads, self._dtype)
        assert numbers is not None
        return graph, numbers


def _spec(argument: Any) -> Any:
    return None if argument is None else tf.TensorSpec(np.shape(argument), argument.dtype)
