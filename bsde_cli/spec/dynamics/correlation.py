"""Correlation between the assets' Brownian motions: one number, a matrix or a file."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from bsde_cli.inputs.correlations import whole
from bsde_cli.inputs.source import GivenFile
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import as_fraction

_MOST_SHARED = 20_001  # the number of correlations that have four decimals


def as_rows(matrix: Array) -> tuple[tuple[float, ...], ...]:
    shared = lru_cache(_MOST_SHARED)(float)  # equal entries become one object
    return tuple(tuple(map(shared, row.tolist())) for row in matrix)


def _fractions(row: Sequence[Any] | Array) -> Array:
    """Check a row of plain numbers at once, as every copy of the dynamics checks its matrix."""
    if set(map(type, row)) <= {float, np.float64} and np.isfinite(numbers := np.array(row)).all():
        return numbers
    return np.array([as_fraction(entry) for entry in row])


def _matrix(rows: Sequence[Any] | Array) -> Array:
    lengths = [np.shape(row) for row in rows]
    rising = [(i + 1,) for i in range(len(rows))]
    if not lengths or lengths not in ([(len(rows),)] * len(rows), rising, rising[::-1]):
        raise ValueError("a matrix is a list of rows, with as many rows as columns")
    values = np.full((len(rows), len(rows)), np.nan)
    for target, row in zip(values, rows, strict=True):
        target[: len(row)] = _fractions(row)
    return whole(values)


def _validated(value: object, field: ValidationInfo) -> float | tuple[tuple[float, ...], ...]:
    if isinstance(value, list | tuple | np.ndarray):
        try:
            return as_rows(_matrix(value))
        except ValueError as error:
            raise InputError(f"dynamics.{field.field_name}: {error}") from None
    if abs(number := float(as_fraction(value))) > 1:
        raise ValueError("must lie in [-1, 1]; write 0.4 or 40%")
    return number


CorrelationInput = Annotated[
    float | Sequence[Sequence[float]] | GivenFile, PlainValidator(_validated)
]
