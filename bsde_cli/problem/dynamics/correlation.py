"""Correlation between the assets' Brownian motions: one number, a matrix or a CSV file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from bsde_cli.inputs.numbers import as_number
from bsde_cli.inputs.textfiles import read_table
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, Tensor, tf

_ROUNDING = 1e-8
_LEAST_ROOT = 1e-3  # of an eigenvalue; a move that is smaller counts as none


def _from_file(path: Path) -> Array:
    table = read_table(path)
    if table.labels != table.header and sorted(table.labels) == sorted(table.header):
        raise InputError(f"{path}: rows and columns list the assets in different orders")
    return table.values


def _fault(matrix: Array) -> str | None:
    if matrix.shape[0] != matrix.shape[1]:
        return f"the matrix must be square, but is {matrix.shape[0]} by {matrix.shape[1]}"
    if np.allclose(np.diag(matrix), 100):
        return "the entries are most likely percentages; write 0.4 for 40%"
    if np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        return "the diagonal must be 1"
    row, column = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
    if abs(matrix[row, column] - matrix[column, row]) > _ROUNDING:
        return (
            f"the matrix is not symmetric: row {row + 1}, column {column + 1} is "
            f"{matrix[row, column]:g}, but its mirror image is {matrix[column, row]:g}"
        )
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -_ROUNDING * len(matrix):
        return f"the matrix is not positive semi-definite: it has the eigenvalue {smallest:.3g}"
    return None


def _validated(value: object) -> float | tuple[tuple[float, ...], ...]:
    source = "dynamics.correlation"
    if isinstance(value, str | Path):
        try:
            matrix = _from_file(Path(value).expanduser())
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        source += f": {value}"
    elif isinstance(value, list | tuple | np.ndarray):
        if not len(value) or any(np.shape(row) != (len(value),) for row in value):
            raise ValueError("a matrix is a list of rows, with as many rows as columns")
        matrix = np.array([[as_number(entry) for entry in row] for row in value])
    else:
        if abs(number := as_number(value)) > 1:
            raise ValueError("must lie in [-1, 1]; write 0.4 for a percentage of 40")
        return number
    if fault := _fault(matrix):
        raise InputError(f"{source}: {fault}")
    return tuple(map(tuple, matrix.tolist()))


CorrelationInput = Annotated[
    float | Sequence[Sequence[float]] | str | Path, PlainValidator(_validated)
]


class Correlation:
    """Applies the symmetric square root, which exists for perfect correlation too.

    Rows after the first `dim` belong to factors, and stay independent.
    """

    def __init__(self, given: CorrelationInput, dim: int, rows: int) -> None:
        self._dim, self._rows = dim, rows
        self._given = np.asarray(given, float)
        if self._given.ndim:
            eigenvalues, vectors = np.linalg.eigh(self._given)
            roots = np.sqrt(eigenvalues.clip(0))
        else:  # one common number needs no matrix, so the cost stays linear in the assets
            spectrum = [1 - self._given, 1 + (dim - 1) * self._given]
            roots = np.sqrt(np.maximum(spectrum, 0))
        self._is_singular = bool(roots.min() < _LEAST_ROOT)
        inverses = (roots >= _LEAST_ROOT) / np.maximum(roots, _LEAST_ROOT)
        self._root, self._inverse = (
            (vectors * each) @ vectors.T if self._given.ndim else each for each in (roots, inverses)
        )

    def is_singular(self) -> bool:
        """Whether some portfolio of the Brownian motions stands still."""
        return self._is_singular

    def matrix(self) -> Array:
        matrix = np.zeros((self._rows, self._rows))
        matrix[: self._dim, : self._dim] = self._given
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def mean(self) -> float:
        """Over the pairs of assets."""
        if not self._given.ndim:
            return float(self._given)
        return float((self._given.sum() - self._dim) / max(self._dim * (self._dim - 1), 1))

    def mix(self, independent: Tensor) -> Tensor:
        return self._apply(self._root, independent)

    def unmix(self, mixed: Tensor) -> Tensor:
        """The inverse, or for a singular matrix the pseudo-inverse."""
        return self._apply(self._inverse, mixed)

    def _apply(self, root: Array, rows: Tensor) -> Tensor:
        if self._rows == self._dim:
            return self._apply_to_assets(root, rows)
        return tf.concat([self._apply_to_assets(root, rows[: self._dim]), rows[self._dim :]], 0)

    def _apply_to_assets(self, root: Array, rows: Tensor) -> Tensor:
        if self._given.ndim:
            return tf.tensordot(tf.constant(root, rows.dtype), rows, 1)
        if self._given == 0:
            return rows
        own, common = root.tolist()
        return own * rows + (common - own) * tf.reduce_mean(rows, 0, keepdims=True)
