"""A correlation matrix as it was given, read and made valid."""

from typing import Any

import numpy as np

from bsde_cli.inputs.correlations import read_correlations
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.source import Source, names_a_file
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import last_place

_ROUNDING = 1e-8
_COARSEST = 0.1  # whole numbers are not taken for rounded ones
_LEAST_EIGENVALUE = 1e-4  # of a repair, so that each asset keeps a move of its own and a delta
_MOST_ROUNDS = 500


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


def with_valid_correlation(fields: dict[str, Any], name: str) -> tuple[dict[str, Any], FileNotes]:
    """The matrix to use, if it was read or repaired."""
    given, names = fields.get(name), fields.get("names") or ()
    lead, unit, notes = f"dynamics.{name}", None, FileNotes()
    if names_a_file(given):
        matrix, unit, labels = read_correlations(source := Source(lead, given), names)
        lead = f"{lead}: {source.path}"
        notes = source.file_notes().model_copy(update={"labels": () if names else labels})
    elif isinstance(given, tuple):
        matrix = np.array(given)
    else:
        return {}, notes
    if fault := _fault(matrix):
        raise InputError(f"{lead}: {fault}")
    if _is_semi_definite(matrix):
        return {} if isinstance(given, tuple) else {name: matrix}, notes
    unit = min(unit or last_place(np.unique(matrix)), _COARSEST)
    may_repair = fields.get("repair_correlation")
    valid = _nearest_valid(
        matrix, _LEAST_EIGENVALUE if may_repair else min(_LEAST_EIGENVALUE, unit / 100)
    )
    fault = f"{lead}: the matrix is not positive semi-definite"
    if (change := np.abs(valid - matrix).max()) > unit and not may_repair:
        raise InputError(
            f"{fault}: it has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}. "
            "dynamics.repair_correlation=true takes the nearest valid one, which changes an entry "
            f"by {change:.2g}"
        )
    caution = f"{fault}, so the nearest valid one is used; the largest change is {change:.2g}."
    return {name: valid}, notes.model_copy(update={"cautions": (*notes.cautions, caution)})
