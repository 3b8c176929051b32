"""Heston's stochastic variance. `quadratic_exponential` has the scheme, and names the symbols.

The state holds the prices and then their variances. Of the Brownian increments, the first half
drives the prices, as W, and the second half is W⊥ in B = ρ W + ρ̄ W⊥, where ρ̄ = √(1 - ρ²).
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bsde_cli.fbsde.moves import Change
from bsde_cli.fbsde.processes import quadratic_exponential as qe
from bsde_cli.fbsde.processes import step_counts
from bsde_cli.fbsde.processes.base import StepNoise
from bsde_cli.fbsde.processes.diffusions import Prices
from bsde_cli.fbsde.processes.factors import Factors, StepGradients
from bsde_cli.support.tensors import Array, StepLength, Tensor, per_asset, tf

# A step is dear, and the scheme is accurate on long ones. So training counts at most 4 years, and
# pricing takes 24 steps a year for at most 30.
_MOST_TRAINING_YEARS, _PRICING_STEPS_A_YEAR, _MOST_PRICING_YEARS = 4, 24, 30
_OF_THE_STEP = "theta", "kappa", "xi", "rho"  # In `Moves`, these follow the variance at time 0.


@dataclass(frozen=True, kw_only=True, eq=False)
class HestonProcess(Prices):
    """The formulas divide by κ, ξ and ρ̄, so none of them may be zero."""

    kappa: Array
    theta: Array
    xi: Array
    rho: Array
    rho_bar: Array

    @property
    def factors(self) -> Factors:
        return _Variances(self)

    def usual_time_steps(self, maturity: float) -> int:
        years = step_counts.counted_years(maturity, _MOST_TRAINING_YEARS)
        return math.ceil(step_counts.STEPS_A_YEAR * years)

    def fewest_pricing_steps(self, maturity: float) -> int:
        by_maturity = math.ceil(_PRICING_STEPS_A_YEAR * min(maturity, _MOST_PRICING_YEARS))
        return max(step_counts.FEWEST_FOR_PRICING, by_maturity)

    def unit_of_vega(self) -> Change:
        coefficients = np.zeros((self.assets, 2 + len(_OF_THE_STEP), 1))
        coefficients[:, 0, 0] = 2 * np.sqrt(self.start[self.assets :])
        return super().unit_of_vega()._replace(coefficients=coefficients)

    def changed(self, change: Change) -> Self:
        v, *others, _ = change.coefficients[..., 0].T
        own = {n: getattr(self, n) + each for n, each in zip(_OF_THE_STEP, others, strict=True)}
        own |= {"start": self.start + np.append(0 * v, v), "rho_bar": np.sqrt(1 - own["rho"] ** 2)}
        return replace(super().changed(change), **own)

    def _halves(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return rows[: self.assets], rows[self.assets :]

    def _correlations(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """ρ and ρ̄."""
        return per_asset(self.rho, like), per_asset(self.rho_bar, like)

    def _variance_drift(self, v: Tensor) -> Tensor:
        return per_asset(self.kappa, v) * (per_asset(self.theta, v) - v)

    def _drift(self, t: Tensor, x: Tensor) -> Tensor:
        prices, v = self._halves(x)
        return tf.concat([super()._drift(t, prices), self._variance_drift(v)], 0)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        """Each row's own deviation, √V X or ξ √V. `shock`, `exposure` and `score` add the
        correlation of W and B, since a whole matrix would cost the square of the assets."""
        prices, v = self._halves(x)
        root = tf.sqrt(tf.maximum(v, qe.LEAST_VARIANCE))
        return tf.concat([prices * root, per_asset(self.xi, x) * root], 0)

    def shock(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        (w, w_perp), (rho, rho_bar) = self._halves(self.noise.mix(dw)), self._correlations(x)
        return self.diffusion_at(t, x) * tf.concat([w, rho * w + rho_bar * w_perp], 0)

    def exposure(self, t: Tensor, x: Tensor, delta: Tensor) -> Tensor:
        on_w, on_b = self._halves(self.diffusion_at(t, x) * delta)
        rho, rho_bar = self._correlations(x)
        return self.noise.mix(tf.concat([on_w + rho * on_b, rho_bar * on_b], 0))

    def _unit_scores(self, dw: Tensor) -> tuple[Tensor, Tensor]:
        """σ⁻ᵀ dw for the prices and for the variances, if each row's deviation were 1."""
        (w, w_perp), (rho, rho_bar) = self._halves(self.noise.unmix(dw)), self._correlations(dw)
        return w - rho / rho_bar * w_perp, w_perp / rho_bar

    def score(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        return tf.math.divide_no_nan(tf.concat(self._unit_scores(dw), 0), self.diffusion_at(t, x))

    def _moments(self, dt: StepLength, v: Tensor, drift: Tensor | None = None) -> qe.Moments:
        """Any difference of `drift` from the model's moves the mean by an Euler step."""
        kappa, theta, xi = (per_asset(each, v) for each in (self.kappa, self.theta, self.xi))
        shift = 0.0 if drift is None else (drift - self._variance_drift(v)) * dt
        return qe.moments(v, dt, kappa, theta, xi, shift)

    def _draw(self, law: qe.Moments, dt: StepLength, dw: Tensor) -> qe.Draw:
        """Z_V and Z are a rotation of the standardised increments of W and W⊥."""
        w, w_perp = self._halves(self.noise.mix(dw) / dt**0.5)
        rho, rho_bar = self._correlations(dw)
        z_v, z = rho * w + rho_bar * w_perp, rho_bar * w - rho * w_perp
        return qe.draw(law, dt, z_v, z, rho, rho_bar)

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        """Both means are exact, so a hedge's gains have mean zero on any grid."""
        (prices, v), (of_prices, of_v) = self._halves(x), self._halves(drift)
        draw = self._draw(law := self._moments(dt, v, of_v), dt, dw)
        prices *= tf.exp(tf.math.divide_no_nan(of_prices, prices) * dt + draw.log_return)
        return tf.concat([prices, tf.nn.relu(law.m + law.s * draw.epsilon)], 0)

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        (prices, v), (of_prices, of_v) = self._halves(x), self._halves(drift)
        move = prices * tf.math.expm1(tf.math.divide_no_nan(of_prices, prices) * dt)
        return tf.concat([move, self._moments(dt, v, of_v).m - v], 0)

    def step_noise(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor) -> StepNoise:
        """Given V', log X' is normal, so a price has the exact score Z / (X ρ̄ √I) for one asset.

        The variance has no density, because of its mass at zero. Its score is that of a normal
        step whose increments would make the same move.
        """
        (prices, v), (rho, rho_bar) = self._halves(x), self._correlations(x)
        draw = self._draw(law := self._moments(dt, v), dt, dw)
        z = draw.z * tf.sqrt(draw.integral / law.mean_integral)
        w, w_perp = rho * draw.epsilon + rho_bar * z, rho_bar * draw.epsilon - rho * z
        _, of_variances = self._unit_scores(self.noise.unmix(tf.concat([w, w_perp], 0)))
        # From a variance near zero, I can all but vanish and the score explode.
        integral = tf.maximum(draw.integral, law.mean_integral / 4)
        of_prices = tf.math.divide_no_nan(self._unit_scores(dw)[0], prices * tf.sqrt(integral * dt))
        return StepNoise(
            shock=tf.concat([prices * tf.sqrt(law.mean_integral) * w, law.s * draw.epsilon], 0),
            score=tf.concat([of_prices, of_variances / law.s], 0),
            damping=tf.concat([tf.sqrt(draw.integral / integral), tf.ones_like(integral)], 0),
            is_linear=False,
        )


class _Variances(Factors):
    are_variances: ClassVar[bool] = True
    is_rough: ClassVar[bool] = True

    def __init__(self, market: HestonProcess) -> None:
        self._market = market

    def volatility_ahead(self, x: Tensor, horizon: Tensor) -> Tensor:
        v = self._market._halves(x)[1]
        return tf.sqrt(self._market._moments(horizon, v).mean_integral / horizon)

    def vega(self, gradient: Tensor) -> Tensor:
        """∂u/∂√V = 2 √V ∂u/∂V."""
        in_v = self._market._halves(gradient)[1]
        assert self._market.volatility is not None
        return in_v * (2 * per_asset(self._market.volatility, gradient))

    def in_parameters(self, step: StepGradients) -> Tensor:
        """V at time 0, θ, κ, ξ and ρ. Each p of the last four acts through the step to X':

            surprise · ∂X'/∂p + known · ∂E[X']/∂p.

        That is the pathwise derivative, with the hedge as its control variate.
        """
        market, (t, dt, x, dw, drift_change, *_) = self._market, step
        zeros = tf.zeros_like(market._halves(x)[1])
        own = {name: zeros + per_asset(getattr(market, name), x) for name in _OF_THE_STEP}
        with tf.GradientTape() as tape:
            tape.watch(own)
            moved = replace(market, **own, rho_bar=tf.sqrt(1 - own["rho"] ** 2))
            drift = moved.drift_at(t, x) + drift_change
            value = step.surprise * moved.advance(t, dt, x, dw, drift)
            value += step.known * moved.mean_move(dt, x, drift)
        in_v = tf.where(t == 0, market._halves(step.at_start)[1], 0)
        return tf.stack([in_v, *tape.gradient(value, list(own.values()))], 1)

    def score_share(self, x: Tensor, dt: StepLength, later: Tensor, window: Tensor) -> Tensor:
        """A price's score has the variance 1 / I, so each step counts by its expected integral Ī.

        What is left for later may meet a variance that stays at zero. The later steps therefore
        count by the harmonic mean of their integral J, with E 1/J ≈ 1 / E J + ξ² / (V + κ θ τ)²
        over the time τ. The second term is that of a Brownian motion's first passage to zero.

        A variance's score is noisier the further its step is from normal, so it counts by
        1 / (1 + ψ).
        """
        market = self._market
        v = market._halves(x)[1]
        law, rest, within = (market._moments(span, v) for span in (dt, later, window))
        inflow = per_asset(market.kappa, v) * per_asset(market.theta, v) * later
        passage = ((v + inflow) / per_asset(market.xi, v)) ** 2
        harmonic = tf.math.divide_no_nan(rest.mean_integral * passage, rest.mean_integral + passage)
        own = law.mean_integral
        of_prices = tf.maximum(own / (own + harmonic), tf.minimum(own / within.mean_integral, 1))
        of_variances = tf.minimum(dt / window, 1) / (1 + (law.s / law.m) ** 2)
        return tf.concat([of_prices, tf.maximum(dt / (dt + later), of_variances)], 0)

    def away_from_degeneracy(self, x: Tensor) -> Tensor:
        """Each variance is raised to at least its mean over the paths."""
        prices, v = self._market._halves(x)
        return tf.concat([prices, tf.maximum(v, tf.reduce_mean(v, -1, keepdims=True))], 0)
