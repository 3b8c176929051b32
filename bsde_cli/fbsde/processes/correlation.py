"""Correlation between the assets' Brownian motions."""

import numpy as np
from numpy.typing import ArrayLike

from bsde_cli.support.tensors import Array, Tensor, as_tensor, tf

_LEAST_ROOT = 1e-3  # of an eigenvalue; a move that is smaller counts as none


class Correlation:
    """Applies the symmetric square root, which exists for perfect correlation too.

    Rows after the first `dim` belong to factors, and stay independent.
    """

    def __init__(self, given: ArrayLike, dim: int, rows: int) -> None:
        self._dim, self._rows = dim, rows
        self._given = np.asarray(given, float)
        if self._given.ndim:
            eigenvalues, vectors = np.linalg.eigh(self._given)
            roots = np.sqrt(eigenvalues.clip(0))
        else:  # one common number needs no matrix, so the cost stays linear in the assets
            spectrum = [1 - self._given, 1 + (dim - 1) * self._given]
            roots = np.sqrt(np.maximum(spectrum, 0))
        self._is_matrix, self.is_identity = bool(self._given.ndim), not self._given.any()
        # Whether some portfolio of the Brownian motions stands still.
        self.is_singular = bool(roots.min() < _LEAST_ROOT)
        inverses = (roots >= _LEAST_ROOT) / np.maximum(roots, _LEAST_ROOT)
        self._root, self._inverse = (
            (vectors * each) @ vectors.T if self._given.ndim else each for each in (roots, inverses)
        )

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
        if self._is_matrix:
            return tf.tensordot(as_tensor(root, rows.dtype), rows, 1)
        if self.is_identity:
            return rows
        own, common = root[0], root[1]
        return own * rows + (common - own) * tf.reduce_mean(rows, 0, keepdims=True)
