"""A correlation matrix as it was given, made whole, ordered and valid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.inputs.correlations import read_correlations, whole
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.numbers import as_fraction, last_place
from bsde_cli.inputs.source import Source
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

KEY = "dynamics.correlation"

_ROUNDING = 1e-8
_COARSEST = 0.1  # whole numbers are not taken for rounded ones
_LEAST_EIGENVALUE = 1e-4  # of a repair, so that each asset keeps a move of its own and a delta
_MOST_ROUNDS = 500


class Matrix(NamedTuple):
    values: Array
    last_place: float | None = None  # one unit of a file's finest digit
    labels: Sequence[str] = ()
    source: str = KEY
    notes: FileNotes = FileNotes()


def from_file(given: object, names: Sequence[str]) -> Matrix:
    found = read_correlations(source := Source(KEY, given), names)
    return Matrix(*found, f"{KEY}: {source.path}", source.file_notes())


def from_rows(rows: Sequence[Any] | Array) -> Matrix:
    lengths = [np.shape(row) for row in rows]
    rising = [(i + 1,) for i in range(len(rows))]
    if not lengths or lengths not in ([(len(rows),)] * len(rows), rising, rising[::-1]):
        raise ValueError("a matrix is a list of rows, with as many rows as columns")
    values = np.full((len(rows), len(rows)), np.nan)
    for target, row in zip(values, rows, strict=True):
        target[: len(row)] = _fractions(row)
    return Matrix(whole(values))


def _fractions(row: Sequence[Any] | Array) -> Array:
    """Check a row of plain numbers at once, as every copy of the dynamics checks its matrix."""
    if set(map(type, row)) <= {float, np.float64} and np.isfinite(numbers := np.array(row)).all():
        return numbers
    return np.array([as_fraction(entry) for entry in row])


def _fault(matrix: Array) -> str | None:
    """One that no repair should hide."""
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
    return "the entries must lie in [-1, 1]" if np.abs(matrix).max() > 1 + _ROUNDING else None


def _nearest_valid(matrix: Array, floor: float) -> Array:
    """In the sum of squares, by the alternating projections of Higham (2002)."""
    unit, correction = matrix, np.zeros_like(matrix)
    for _ in range(_MOST_ROUNDS):
        eigenvalues, vectors = np.linalg.eigh(unit - correction)
        definite = (vectors * eigenvalues.clip(floor)) @ vectors.T
        correction = definite - (unit - correction)
        unit = definite.copy()
        np.fill_diagonal(unit, 1)
        if np.abs(np.diag(definite) - 1).max() < _ROUNDING:
            break
    scale = np.sqrt(np.diag(definite))
    valid = np.triu(definite / np.outer(scale, scale), 1)
    return np.asarray(valid + valid.T + np.eye(len(valid)))


def _is_semi_definite(matrix: Array) -> bool:
    """Up to rounding. A Cholesky factor tells this several times faster than the eigenvalues."""
    shifted = matrix.copy()
    shifted[np.diag_indices_from(shifted)] += _ROUNDING * len(matrix)
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return False
    return True


def made_valid(given: Matrix, may_repair: bool) -> Matrix:
    """The matrix to use, with a caution about any repair."""
    matrix = given.values
    if fault := _fault(matrix):
        raise InputError(f"{given.source}: {fault}")
    if _is_semi_definite(matrix):
        return given
    smallest = np.linalg.eigvalsh(matrix)[0]
    unit = min(given.last_place or last_place(np.unique(matrix)), _COARSEST)
    valid = _nearest_valid(
        matrix, _LEAST_EIGENVALUE if may_repair else min(_LEAST_EIGENVALUE, unit / 100)
    )
    fault = f"{given.source}: the matrix is not positive semi-definite"
    if (change := np.abs(valid - matrix).max()) > unit and not may_repair:
        raise InputError(
            f"{fault}: it has the eigenvalue {smallest:.3g}. dynamics.repair_correlation=true "
            f"takes the nearest valid one, which changes an entry by {change:.2g}"
        )
    caution = f"{fault}, so the nearest valid one is used; the largest change is {change:.2g}."
    return given._replace(
        values=valid, notes=given.notes.model_copy(update={"cautions": [caution]})
    )
