"""Exposure, CVA and DVA with their 95% errors, from independent batches of `bounds`.

EPE and ENE are the middle of their two bounds, with the hedge's gains as a control variate. Their
error adds half the gap between the bounds.

PFE is the quantile of B. That is the value plus the later residual, which has mean zero, so the
quantile's bias is of the second order. With q(λ) the quantile of F + λ (B - F), the allowance is

    |q(1) - q(0)| + |q(0) - 2 q(1) + q(2)|.

The second term bounds that bias where the value has a smooth density. The first is needed where it
has not, as at a note's cap. The allowance is our own, and is not a strict bound.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.netting_set import NettingSet
from bsde_cli.solver.exposure.exercise_error import boundary_allowances
from bsde_cli.solver.exposure.nodes import Nodes
from bsde_cli.solver.networks.trade_hedges import OwnNetworks
from bsde_cli.solver.pricing.extrapolation import Extrapolation, extrapolate
from bsde_cli.support.tensors import Array

_SPARSITY_WINDOW = 0.2  # of the tail's probability, on either side of the quantile


class Batches(NamedTuple):
    """Each figure of `bounds` as `[batch, grid, ...]`, with the coarser grid first."""

    means: Mapping[str, Array]
    steps: Sequence[int]

    def limit(self, values: Array, allowance: Array | float = 0.0) -> Extrapolation:
        found = extrapolate(values, self.steps)
        return Extrapolation(found.chunks, found.bias_allowance + allowance)

    def by_trade(self, book: NettingSet, name: str) -> Array:
        """From a figure of each leg or held trade, along the last axis."""
        found = np.zeros((book.trade_count, *self.means[name].shape[:2]))
        owners = [*book.plain.owners, *(each.place for each in book.held)]
        np.add.at(found, owners, np.moveaxis(self.means[name], -1, 0))
        return np.moveaxis(found, 0, -1)

    def finest(self, name: str) -> Array:
        return np.asarray(self.means[name][:, -1].mean(0))


def quantile_figures(on_paths: Array, level: float) -> Array:
    """From B and F as `[2, date, path]` to q(0), q(1), q(2) and the slope of q(1) in the level."""
    (b, f), reach = on_paths, _SPARSITY_WINDOW * (1 - level)

    def q(values: Array, levels: Any) -> Array:
        return np.asarray(np.quantile(values, levels, -1, method="normal_unbiased").clip(0))

    below, middle, above = q(b, [level - reach, level, level + reach])
    return np.array([q(f, level), middle, q(2 * b - f, level), (above - below) / (2 * reach)])


def control_coefficients(pilot: Mapping[str, Array]) -> Array:
    """From a batch of its own, so that the control variate leaves no bias."""
    variance = np.maximum(pilot["control_squared"][-1], np.finfo(float).tiny)
    covariance = pilot["with_control"][-1] - pilot["middle"][-1] * pilot["control"][-1]
    return np.asarray(np.clip(covariance / variance, -1, 1))


def shared_out(gap: float, variances: Array) -> Array:
    """The most likely errors of some parts, if their sum misses by the gap."""
    variances = variances + np.finfo(float).tiny
    return np.asarray(gap * (variances / variances.sum()))


def _with_error(name: str, figure: Extrapolation, least: float = -np.inf) -> dict[str, Any]:
    return {name: np.maximum(figure.mean, least).tolist(), f"{name}_error": figure.error().tolist()}


class Figures:
    """`rounding` is that of a value.

    The clean value includes each American trade's premium. The paths lack it, so the errors of the
    exposure allow for it, unless the trade is exercised today.
    """

    def __init__(
        self,
        batches: Batches,
        book: NettingSet,
        nodes: Nodes,
        own_networks: Sequence[OwnNetworks],
        rounding: float,
    ) -> None:
        self._batches, self._book, self._nodes, self._rounding = batches, book, nodes, rounding
        self._premiums, self._unsure, lacking = np.zeros((3, book.trade_count))
        for each in own_networks:
            place, quantity = each.trade.place, each.trade.quantity
            self._premiums[place] = quantity * each.premium.get("value", 0)
            self._unsure[place] = each.shortfall + abs(quantity) * each.premium.get("error", 0)
            lacking[place] = 0 if each.is_exercised_today else abs(self._premiums[place])
        self._allowance = (self._unsure + lacking).sum() + rounding
        finest = {name: each[:, -1] for name, each in batches.means.items()}
        self._of_boundaries, self._on_the_wrong_side = boundary_allowances(finest, len(nodes.times))

    def _expected(self, coefficients: Array) -> tuple[Array, Array]:
        """EPE and ENE as `[batch, grid, 2, node]`, and the allowance for their bias."""
        batches, means = self._batches, self._batches.means
        values = means["middle"] - coefficients * means["control"][:, :, None]
        allowance = batches.finest("half_gap") + np.abs(batches.finest("of_collateral"))
        return values, allowance + self._of_boundaries + self._allowance * values.any((0, 1))

    def clean(self) -> dict[str, Any]:
        clean = self._batches.means["clean"] + self._premiums.sum()
        return _with_error("clean", self._batches.limit(clean, self._unsure.sum() + self._rounding))

    def profile(self, coefficients: Array) -> dict[str, Any]:
        batches, count = self._batches, self._nodes.on_profile
        values, allowance = (each[..., :count] for each in self._expected(coefficients))
        found = {"time": self._nodes.times[:count].tolist()}
        for i, name in enumerate(("epe", "ene")):
            found |= _with_error(name, batches.limit(values[:, :, i], allowance[i]), 0)
        of_f, of_b, beyond, slope = batches.finest("quantiles")
        allowance = np.abs(of_b - of_f) + np.abs(of_f - 2 * of_b + beyond)
        allowance += slope * self._on_the_wrong_side[:count] + self._allowance * (of_b > 0)
        return found | _with_error(
            "pfe", batches.limit(batches.means["quantiles"][:, :, 1], allowance), 0
        )

    def adjustments(self, coefficients: Array, names: Sequence[str]) -> dict[str, Any]:
        (fine, coarse), (values, allowance) = self._nodes.weights, self._expected(coefficients)
        of_rule = np.abs(((fine - coarse) * values[:, -1].mean(0)).sum(1))
        totals, allowance = (fine * values).sum(-1), (fine * allowance).sum(-1) + of_rule
        found: dict[str, Any] = {}
        for i, name in enumerate(("cva", "dva")):
            if name in names:
                found |= _with_error(name, self._batches.limit(totals[..., i], allowance[i]), 0)
        return found

    def trades(self, totals: Mapping[str, float]) -> dict[str, Any]:
        """The book's figures have control variates that the trades' lack. The difference is shared
        in proportion to the trades' variances, so that each column adds up to the book's."""
        batches, clean = self._batches, self._batches.by_trade(self._book, "clean_of_trades")
        figures = {"clean": batches.limit(clean + self._premiums, self._unsure)}
        if "cva" in totals:
            covered = batches.means["covered"][..., None] * clean
            shares = batches.limit(batches.by_trade(self._book, "cva_of_trades") - covered)
            sizes = np.abs(shares.mean)
            of_book = totals["cva_error"] * sizes / (np.sqrt(sizes @ sizes) or 1)
            figures["cva"] = Extrapolation(shares.chunks, shares.bias_allowance + of_book)
        found: dict[str, Any] = {}
        for name, figure in figures.items():
            shift = shared_out(totals[name] - figure.mean.sum(), figure.chunks.var(0))
            found |= _with_error(name, figure._replace(chunks=figure.chunks + shift))
        return found
