"""Paths of the LIBOR market model, under the spot measure.

Each displaced forward takes a lognormal step, with the mean of its drifts before and after a trial
step (Hunter, Jäckel and Joshi 2001).
"""

from collections.abc import Iterator

import numpy as np

from bsde_cli.reference.simulation.path import Day
from bsde_cli.spec.dynamics.libor_market import LiborMarket
from bsde_cli.spec.generators.short_rate import ShortRate
from bsde_cli.support.tensors import Array


class Forwards:
    is_exact = False

    def __init__(self, model: LiborMarket, generator: ShortRate) -> None:
        self._model, self._spread = model, generator.spreads()[0]
        self._tenor = np.array(model.tenor_dates)
        self._lengths = np.diff(self._tenor)[:, None]
        self.importance = np.square(model.loadings).sum((0, 1))
        self.correlation = np.eye(1)
        self.rows = model.assets

    def dates(self) -> Array:
        return self._tenor

    def discount(self, time: float) -> float:
        return float(np.exp(-self._spread.integral(time)))

    def _drift(self, shifted: Array, lengths: Array, loadings: Array) -> Array:
        """λ_i · Σ_{j ≤ i} λ_j δ_j (L_j + d) / (1 + δ_j L_j), over the forwards that still move."""
        shares = lengths * shifted / (1 + lengths * (shifted - self._model.displacement))
        columns = loadings.T[..., None]
        return np.asarray(sum(each * np.cumsum(each * shares, 0) for each in columns))

    def days(self, times: Array, dw: Array, rng: np.random.Generator) -> Iterator[Day]:
        """The `prices` of a day are the forwards."""
        model, lengths = self._model, self._lengths
        forwards = model.each("spot")[:, None] * np.ones(dw.shape[-1])
        yield Day(0.0, forwards, "spot")
        deflator = np.ones(dw.shape[-1])
        for step, dt in enumerate(np.diff(times)):
            period = int(np.searchsorted(self._tenor, times[step] + dt / 2)) - 1
            live = slice(period + 1, None)
            loadings, shifted = model.loadings[period, live], forwards[live] + model.displacement
            move = loadings @ dw[step] - np.square(loadings).sum(1)[:, None] * dt / 2
            before = self._drift(shifted, lengths[live], loadings)
            after = self._drift(shifted * np.exp(move + before * dt), lengths[live], loadings)
            moved = shifted * np.exp(move + (before + after) * dt / 2) - model.displacement
            forwards = np.vstack([forwards[: period + 1], moved])
            deflator = deflator / (1 + lengths[period] * forwards[period]) ** (dt / lengths[period])
            yield Day(float(times[step + 1]), forwards, deflator=deflator)
