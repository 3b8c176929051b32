"""A correlation matrix as it was given, made whole, ordered and valid."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.inputs.numbers import as_fraction, last_place
from bsde_cli.inputs.tables import places, read_table
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

KEY = "dynamics.correlation"

_ROUNDING = 1e-8
_COARSEST = 0.1  # whole numbers are not taken for rounded ones
_LEAST_EIGENVALUE = 1e-4  # of a repair, so that each asset keeps a move of its own and a delta
_MOST_ROUNDS = 500


class Matrix(NamedTuple):
    values: Array
    last_place: float
    source: str = KEY
    labels: Sequence[str] = ()


def _whole(values: Array) -> Array:
    """From either triangle, with gaps or zeros for the other, or with its rows pushed left."""
    size = len(values)
    if values.shape != (size, size):
        return values
    upper = np.triu(np.ones((size, size), bool), 1)
    if np.array_equal(np.isnan(values), upper[::-1]) and np.all(values[:, 0] == values[0, 0]):
        values = np.array([np.roll(row, i) for i, row in enumerate(values)])
    for empty in (upper, upper.T):
        if np.isnan(values[empty]).all() or not values[empty].any():
            values = np.where(empty & ~np.isnan(values.T), values.T, values)
    return values


def _is_numbering(labels: Sequence[str]) -> bool:
    return any(list(labels) == [str(start + i) for i in range(len(labels))] for start in (0, 1))


def from_file(path: Path, names: Sequence[str] | None) -> Matrix:
    table, source = read_table(path, gaps=True), f"{KEY}: {path}"
    values, rows, columns = table.values, table.labels if all(table.labels) else [], table.header
    if rows and len(set(rows)) == len(rows) and sorted(rows) == sorted(columns):
        by_label = values[:, places(rows, columns, path)]
        if np.isnan(values).any() and rows != columns:  # a triangle in neither order
            by_label = np.where(np.isnan(by_label), by_label.T, by_label)
        values = by_label
    elif names and rows and {name.lower() for name in names} & {*columns}:
        values = values[np.ix_(places(names, rows, path), places(names, columns, path))]
        rows = [name.lower() for name in names]
    values, labels = _whole(values), rows or columns
    if len(labels) != len(values) or _is_numbering(labels):
        labels = []
    if names and labels and values.shape[0] == values.shape[1]:
        values = values[np.ix_(*[places(names, labels, path)] * 2)]
    if len(gaps := np.argwhere(np.isnan(values))):
        raise InputError(
            f"{path}: a number is missing in row {gaps[0, 0] + 1}, column {gaps[0, 1] + 1}"
        )
    return Matrix(values, table.last_place, source, labels)


def from_rows(rows: Sequence[Any] | Array) -> Matrix:
    lengths = [np.shape(row) for row in rows]
    rising = [(i + 1,) for i in range(len(rows))]
    if not lengths or lengths not in ([(len(rows),)] * len(rows), rising, rising[::-1]):
        raise ValueError("a matrix is a list of rows, with as many rows as columns")
    numbers = [[as_fraction(entry) for entry in row] for row in rows]
    values = np.array([row + [np.nan] * (len(rows) - len(row)) for row in numbers])
    return Matrix(_whole(values), last_place(np.unique(values[~np.isnan(values)])))


def _fault(matrix: Array) -> str | None:
    """One that no repair should hide."""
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


def made_valid(given: Matrix, may_repair: bool) -> tuple[Array, list[str]]:
    """The matrix to use, and a caution if it is not the one given."""
    matrix, unit = given.values, min(given.last_place, _COARSEST)
    if fault := _fault(matrix):
        raise InputError(f"{given.source}: {fault}")
    if (smallest := np.linalg.eigvalsh(matrix)[0]) >= -_ROUNDING * len(matrix):
        return matrix, []
    valid = _nearest_valid(
        matrix, _LEAST_EIGENVALUE if may_repair else min(_LEAST_EIGENVALUE, unit / 100)
    )
    fault = f"{given.source}: the matrix is not positive semi-definite"
    if (change := np.abs(valid - matrix).max()) > unit and not may_repair:
        raise InputError(
            f"{fault}: it has the eigenvalue {smallest:.3g}. dynamics.repair_correlation=true "
            f"takes the nearest valid one, which changes an entry by {change:.2g}"
        )
    return valid, [
        f"{fault}, so the nearest valid one is used; the largest change is {change:.2g}."
    ]
