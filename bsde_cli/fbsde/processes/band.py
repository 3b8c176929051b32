"""Lognormal prices whose volatilities and correlations are only known to lie in a band.

The upper price is the highest expectation over all adapted choices (Avellaneda, Levy and Parás
1995; Lyons 1995). With Γ the Hessian of the value, the choice at each point maximises

    H = ½ Σ_ij k_i k_j R_ij C_ij,    C_ij = (m_i x_i) (m_j x_j) Γ_ij,    k_i = σ_i / m_i,

where m is the middle of the band. H is linear in the correlations R, which are therefore at one of
their two ends. If the assets are correlated, σ_i may lie inside its band.

The control has a row for each asset, with the share of the way from its low end to its high end.
A band of correlations adds one row, which is 1 at the high end and 0 at the low.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.processes.controlled import Controlled
from bsde_cli.fbsde.processes.correlation import Correlation
from bsde_cli.fbsde.processes.diffusions import Lognormal
from bsde_cli.support.tensors import Array, StepLength, Tensor, per_asset, tf

FEW_ASSETS = 4  # Up to this many, every corner of the band is tried.
_SWEEPS = 2  # A second sweep left about an eighth of the loss in H, on means of 5 to 80 assets.


class Gammas(NamedTuple):
    """C, as far as H needs it."""

    diagonal: Tensor
    # From R and k to the sums of R_ij C_ij k_j over j ≠ i.
    across: Callable[[Correlation, Tensor], Tensor]


def _hamiltonian(gammas: Gammas, k: Tensor, across: Tensor) -> Tensor:
    return tf.reduce_sum(k * (gammas.diagonal * k + across), 0) / 2


class _Choice(NamedTuple):
    shares: Tensor
    across: Tensor
    h: Tensor


class _Either(NamedTuple):
    """One of two correlations, on each path."""

    is_high: Tensor
    low: Correlation
    high: Correlation

    def mix(self, rows: Tensor) -> Tensor:
        return tf.where(self.is_high, self.high.mix(rows), self.low.mix(rows))

    def unmix(self, rows: Tensor) -> Tensor:
        return tf.where(self.is_high, self.high.unmix(rows), self.low.unmix(rows))


@dataclass(frozen=True, kw_only=True, eq=False)
class _Chosen(Lognormal):
    def _volatility_over(self, t: Tensor, dt: StepLength, like: Tensor) -> Tensor:
        return self.sigma


@dataclass(frozen=True, kw_only=True, eq=False)
class Band(Controlled):
    mu: Array
    low: Array
    high: Array
    correlations: tuple[Correlation, ...]  # the two ends, or the one that is known
    is_held: bool = False  # whether the control stays as it starts

    @property
    def band(self) -> Band | None:
        return None if self.is_held else self

    def uncontrolled(self) -> Band:
        return replace(self, is_held=True)

    def middle(self, like: Tensor) -> Tensor:
        return per_asset((self.low + self.high) / 2, like)

    def _sigma(self, shares: Tensor) -> Tensor:
        return per_asset(self.low, shares) + per_asset(self.high - self.low, shares) * shares

    def shares(self, x: Tensor) -> Tensor:
        return x[self.assets : 2 * self.assets]

    def volatility_in_force(self, t: Tensor, x: Tensor) -> Tensor:
        return self._sigma(self.shares(x))

    def noise_at(self, x: Tensor) -> Correlation:
        if len(self.correlations) == 1:
            return self.correlations[0]
        return _Either(x[-1:] > 0.5, *self.correlations)  # type: ignore[return-value]

    def _under(self, control: Tensor) -> Lognormal:
        return _Chosen(
            **self._of_the_assets(),
            mu=self.mu,
            noise=self.noise_at(control),
            sigma=self._sigma(control[: self.assets]),
            is_euler=False,
        )

    def hamiltonian(self, gammas: Gammas, control: Tensor) -> Tensor:
        """H, as `[time, path]`."""
        k = self._sigma(control[: self.assets]) / self.middle(control)
        found = [_hamiltonian(gammas, k, gammas.across(each, k)) for each in self.correlations]
        return tf.where(control[-1] > 0.5, found[-1], found[0])

    def _best_responses(self, diagonal: Tensor, across: Tensor) -> Tensor:
        """Each asset's share, if the others kept theirs. H is a parabola in k_i."""
        low, high = (per_asset(e, diagonal) / self.middle(diagonal) for e in (self.low, self.high))
        at_an_end = tf.cast(diagonal + across > 0, diagonal.dtype)
        peak = (-across / diagonal - low) / (high - low)
        return tf.where((diagonal < 0) & (peak > 0) & (peak < 1), peak, at_an_end)

    def _best_under(self, gammas: Gammas, noise: Correlation, groups: int) -> tuple[Tensor, Tensor]:
        """The shares and their H, by block coordinate ascent from the best of some corners.

        The assets move one group at a time. If all moved at once, they could not reach a corner at
        which some volatilities are high and others low.
        """
        zeros, d = tf.zeros_like(gammas.diagonal), self.assets

        def tried(shares: Tensor) -> _Choice:
            k = self._sigma(shares) / self.middle(shares)
            across = gammas.across(noise, k)
            return _Choice(shares, across, _hamiltonian(gammas, k, across))

        def better(one: _Choice, other: _Choice) -> _Choice:
            return _Choice(
                *(tf.where(other.h > one.h, b, a) for a, b in zip(one, other, strict=True))
            )

        def respond(turn: Tensor, best: _Choice) -> tuple[Tensor, _Choice]:
            responds = (tf.range(d) % groups == turn % groups)[:, None, None]
            wanted = self._best_responses(gammas.diagonal, best.across)
            return turn + 1, better(best, tried(tf.where(responds, wanted, best.shares)))

        if noise.is_identity:
            best = tried(self._best_responses(gammas.diagonal, zeros))
            return best.shares, best.h
        corners = product((0, 1), repeat=d) if d <= FEW_ASSETS else (np.zeros(d), np.ones(d))
        best = reduce(
            better, (tried(zeros + per_asset(np.array(e, float), zeros)) for e in corners)
        )
        _, best = tf.while_loop(lambda turn, _: turn < _SWEEPS * groups, respond, (0, best))
        return best.shares, best.h

    def worst_case(self, gammas: Gammas, groups: int = FEW_ASSETS) -> Tensor:
        """The control that maximises H. More groups of assets make the search slower and surer."""
        groups = min(groups, self.assets)
        (shares, most), *other = (self._best_under(gammas, e, groups) for e in self.correlations)
        if not other:
            return shares
        is_high = (other[0][1] > most)[None]
        chosen = tf.where(is_high, other[0][0], shares)
        return tf.concat([chosen, tf.cast(is_high, shares.dtype)], 0)
