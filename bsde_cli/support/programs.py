"""Compiled programs that later jobs of the same structure use again, with their own numbers.

A function is traced on a copy of its subject in which every number is a tensor, so no number can be
compiled in. Traced code therefore cannot branch on a number or give it to NumPy. Such work belongs
in a constructor.

A user's class is the exception: it sees plain Python numbers. Its job is always traced anew, and
takes over an earlier program only if the two graphs are the same, constants included.
"""

import hashlib
import threading
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from bsde_cli.support.tensors import Array, Tensor, tf
from bsde_cli.support.trees import flattened, with_leaves

_MOST_KEPT = 64  # A job has two or three. This bounds the graphs that are kept.

# Linux aborts a process that has too many memory maps, and a solve of a new shape adds about 800.
_MAPS, _MOST_MAPS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_SPARE_MAPS = 8000


class _Kept:
    """This process's graphs by their keys, oldest first, and how many there have ever been."""

    graphs: ClassVar[dict[Hashable, Any]] = {}
    count = 0


def compilations() -> int:
    """How many programs this process has compiled. TensorFlow never frees their machine code."""
    return _Kept.count


def _refuse_if_full() -> None:
    if not _MOST_MAPS.exists():
        return
    if _MAPS.read_bytes().count(b"\n") > (most := int(_MOST_MAPS.read_text())) - _SPARE_MAPS:
        raise MemoryError(
            f"this process has compiled {_Kept.count} programs, which XLA never frees, and one "
            f"more could pass Linux's limit of {most:,} memory maps. Go on in a new process, use "
            "a sweep (bsde-run -m), or raise vm.max_map_count with sysctl."
        )


class Program:
    """`function(subject, *arguments)` under XLA, for arguments that keep their shapes."""

    def __init__(self, function: Callable[..., Any], subject: object, dtype: str) -> None:
        self._function, self._subject, self._dtype = function, subject, dtype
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
            flat, specs = flattened(self._subject), tf.nest.map_structure(_spec, like)
            self._numbers = tf.constant(_packed(flat.leaves, self._dtype))
            key: Hashable = self._function, flat.structure, self._dtype, repr(specs)
            graph = None if flat.is_opaque else _Kept.graphs.get(key)
            graph = graph or self._traced(flat.leaves, specs)
            if flat.is_opaque:  # Variables and large tensors are captured, and not written out.
                key = key, _digest(graph.graph.as_graph_def()), *map(id, graph.captured_inputs)
            if is_new := key not in _Kept.graphs:
                _refuse_if_full()
                _Kept.count += 1
            self._graph = _Kept.graphs.setdefault(key, graph)
            for oldest in list(_Kept.graphs)[:-_MOST_KEPT]:
                _Kept.graphs.pop(oldest, None)
            return is_new

    def _traced(self, leaves: Sequence[Any], specs: Any) -> Any:
        function, subjects, shapes = self._function, [self._subject], [*map(np.shape, leaves)]

        def traced(numbers: Tensor, *arguments: Any) -> Any:
            subject = subjects.pop()  # The graph outlives the job, and must not keep it alive.
            return function(with_leaves(subject, _unpacked(numbers, shapes)), *arguments)

        compiled = tf.function(traced, jit_compile=True, autograph=False)
        return compiled.get_concrete_function(_spec(self._numbers), *specs)


def _packed(leaves: Sequence[Any], dtype: str) -> Array:
    """One vector, since each argument of a compiled call costs time. Single numbers come first."""
    ordered = sorted(leaves, key=lambda leaf: np.ndim(leaf) > 0)
    return np.concatenate([np.asarray(leaf, dtype).ravel() for leaf in ordered])


def _unpacked(numbers: Tensor, shapes: Sequence[tuple[int, ...]]) -> list[Tensor]:
    sizes = [int(np.prod(shape)) for shape in shapes if shape]
    first, *others = tf.split(numbers, [len(shapes) - len(sizes), *sizes])
    singles, arrays = iter(tf.unstack(first)), iter(others)
    parts = (next(arrays if shape else singles) for shape in shapes)
    return [tf.reshape(e, s) if len(s) > 1 else e for e, s in zip(parts, shapes, strict=True)]


def _digest(graph: Any) -> bytes:
    """Of a `GraphDef`, without the serial numbers that TensorFlow gives to functions."""
    functions = {each.signature.name: each for each in graph.library.function}

    def of_nodes(nodes: Any, *more: object) -> bytes:
        parts = [*more]
        for node in nodes:
            parts += [node.name, node.op, *node.input]
            for name, value in sorted(node.attr.items()):
                if called := value.func.name:
                    parts.append(of_function(functions[called]))
                elif name != "_gradient_op_type":
                    parts.append(value.SerializeToString(deterministic=True))
        return hashlib.sha256(repr(parts).encode()).digest()

    def of_function(function: Any) -> bytes:
        inputs = [each.name for each in function.signature.input_arg if "___" not in each.name]
        return of_nodes(function.node_def, inputs, sorted(function.ret.items()))

    return of_nodes(graph.node)


def _spec(argument: Any) -> Any:
    return None if argument is None else tf.TensorSpec(np.shape(argument), argument.dtype)
