"""The forward equation dX = μ(t, X) dt + σ(t, X) dW, and its Euler scheme.

X has a row for each asset, followed by a row for each factor that is not traded. A subclass gives
μ and σ. Everything else here follows from those two, and a model may replace it by a closed form.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from bsde_cli.fbsde.curve import CurveByRow
from bsde_cli.fbsde.moves import Change
from bsde_cli.fbsde.processes import step_counts
from bsde_cli.fbsde.processes.correlation import Correlation
from bsde_cli.fbsde.processes.dividends import Dividends
from bsde_cli.fbsde.processes.factors import Factors
from bsde_cli.support.recurrence import iterate
from bsde_cli.support.tensors import Array, StepLength, Tensor, per_asset, tf

_RIDGE = 1e-5
_UNKNOWN_FACTORS = Factors()

Coefficient = Callable[[Tensor, Tensor], Tensor]  # of t and x
RateOverStep = Callable[[Tensor, StepLength, Tensor], Tensor]  # of t, Δt and x
BondPrices = Callable[[Tensor, Tensor, Tensor], Tensor]  # of t, x and the maturities


class StepNoise(NamedTuple):
    """What the likelihood-ratio Greeks need to know of one step, each as `[row, time, path]`."""

    shock: Tensor  # the move less its mean, to first order
    score: Tensor  # the gradient, in the starting state, of the log density of the step's end
    damping: Tensor = 1.0  # ω in (0, 1]: a score that would explode is given as ω times itself
    is_linear: bool = True  # whether the score is linear in the Brownian increments


class Quanto(NamedTuple):
    """Assets whose foreign prices are paid, number for number, in the home currency.

    Such an asset is financed in its own currency, so it takes no part in the home accounts. With s
    its local deviation, and the exchange rate as home per foreign, its drift for pricing is

        (foreign_rate - dividend) X - fx_loading s,    fx_loading = fx_correlation fx_volatility.

    Each field has a number for each row of the state, which is zero but for those assets.
    """

    is_quanto: Array
    foreign_rates: CurveByRow
    fx_loading: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Process(ABC):
    start: Array  # the spots, followed by the factors
    assets: int
    noise: Correlation
    yields: CurveByRow  # of dividends
    dividends: Dividends  # on dates
    market_dates: Array  # at which a step must end
    volatility: Array | None  # what each asset's σ is proportional to, and what vega refers to
    quanto: Quanto | None = None
    positive: bool = False  # whether networks should see log X rather than X
    is_absorbed: bool = False  # at zero, in the Euler scheme
    is_exact: bool = False  # whether paths under the model's own drift are free of time-step bias
    log_variance_rate: float = 0.0  # the largest variance a year of log X, where that is known
    user_drift: Coefficient | None = None  # in place of the model's

    @abstractmethod
    def _drift(self, t: Tensor, x: Tensor) -> Tensor: ...

    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        """μ(t, x), broadcastable to `[row, time, path]`."""
        return (self.user_drift or self._drift)(t, x)

    @abstractmethod
    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        """The diagonal of σ(t, x) like μ, or all of it as `[row, noise, time, path]`."""

    @property
    def spots(self) -> Array:
        return self.start[: self.assets]

    @property
    def state_rows(self) -> int:
        return int(self.start.shape[0])

    @property
    def noise_rows(self) -> int:
        """The number of Brownian motions."""
        return self.state_rows

    @property
    def grows_exactly(self) -> bool:
        """Whether paths are free of time-step bias when the assets grow at an interest rate."""
        return self.is_exact

    @property
    def factors(self) -> Factors:
        return _UNKNOWN_FACTORS

    @property
    def variances(self) -> CurveByRow | None:
        """σ² of each asset's logarithm, where that changes with time and with nothing else."""
        return None

    @property
    def short_rate(self) -> RateOverStep | None:
        """In a model of interest rates, the rate that discounts a step, as `[time, path]`."""
        return None

    @property
    def bond_prices(self) -> BondPrices | None:
        """Zero bonds as `[maturity, time, path]`, which are 1 once they have matured."""
        return None

    @property
    def curve(self) -> CurveRisk | None:
        """If delta is in the points of today's curve, and not in the spots."""
        return None

    @property
    def band(self) -> Any:
        """The `Band`, if each step takes the volatility of the worst case."""
        return None

    @property
    def coupling(self) -> Any:
        """The `Coupled` process, if each step takes the value."""
        return None

    def uncontrolled(self) -> Self:
        """With any control held as it starts."""
        return self

    def unit_of_vega(self) -> Change | None:
        """The change that the model's own vega is for, if the process can be `changed`."""
        return None

    def changed(self, change: Change) -> Self:
        """With other coefficients. This changes the dividend yields, and a model adds its own."""
        return replace(self, yields=CurveByRow(change.added_to(self.yields, -1), self.state_rows))

    def noise_at(self, x: Tensor) -> Correlation:
        return self.noise

    def usual_time_steps(self, maturity: float) -> int:
        """The default for `time_steps`, for a few assets and no early exercise."""
        return step_counts.of_a_diffusion(maturity, self.is_exact, self.log_variance_rate)

    def fewest_pricing_steps(self, maturity: float) -> int:
        """On the finest pricing grid, at standard precision."""
        return step_counts.FEWEST_FOR_PRICING * (1 if self.is_exact else 2)

    def rows_of(self, assets: Sequence[int]) -> list[int]:
        """Where the state of some assets alone stands in this one."""
        return [*assets, *self.factors.rows_of(assets, self.assets, self.state_rows)]

    def quanto_drift(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        """That of the quanto assets under the pricing measure, and zero in the other rows."""
        quanto = self.quanto
        assert quanto
        paid = per_asset(quanto.is_quanto, x) * self.yields.by_row(t, dt, x)
        growth = quanto.foreign_rates.by_row(t, dt, x) - paid
        return growth * x - per_asset(quanto.fx_loading, x) * self.local_deviation(t, x)

    def traded_rows(self, state: Tensor) -> Tensor:
        return state[: self.assets] if self.state_rows > self.assets else state

    def _diffusion(self, t: Tensor, x: Tensor) -> tuple[Tensor, bool]:
        sigma = tf.convert_to_tensor(self.diffusion_at(t, x), x.dtype)
        return sigma, len(sigma.shape) == 4

    def shock(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        """σ dW, for independent increments dW."""
        sigma, is_matrix = self._diffusion(t, x)
        mixed = self.noise.mix(dw)
        return tf.reduce_sum(sigma * mixed[None], 1) if is_matrix else sigma * mixed

    def exposure(self, t: Tensor, x: Tensor, delta: Tensor) -> Tensor:
        """Z = σᵀ delta, so that Z · dW = delta · σ dW."""
        sigma, is_matrix = self._diffusion(t, x)
        loading = tf.reduce_sum(sigma * delta[:, None], 0) if is_matrix else sigma * delta
        return self.noise.mix(loading)

    def score(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        """σ⁻ᵀ dw, which inverts `exposure`. Divided by Δt it is the score of an Euler step."""
        sigma, is_matrix = self._diffusion(t, x)
        loading = self.noise.unmix(dw)
        if not is_matrix:
            return tf.math.divide_no_nan(loading, sigma + tf.zeros_like(x))
        # This is least squares. The rows are scaled to length 1, and the ridge covers a singular σ.
        lengths = tf.norm(sigma, axis=1)
        unit = tf.math.divide_no_nan(sigma, lengths[:, None]) + tf.zeros_like(x)[:, None]
        unit = tf.transpose(unit, [2, 3, 0, 1])
        ridge = _RIDGE * tf.eye(x.shape[0], dtype=x.dtype)
        factor = tf.linalg.cholesky(tf.matmul(unit, unit, transpose_b=True) + ridge)
        found = tf.linalg.cholesky_solve(factor, unit @ tf.transpose(loading, [1, 2, 0])[..., None])
        return tf.math.divide_no_nan(tf.transpose(found[..., 0], [2, 0, 1]), lengths)

    def step_noise(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor) -> StepNoise:
        return StepNoise(self.shock(t, x, dw), self.score(t, x, dw) / dt)

    def step_skew(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor | None:
        """∂ log(volatility)/∂x over a step. It is None unless the volatility has kinks in x."""
        return None

    def step_gamma_ratio(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor | None:
        """Gamma at x divided by its mean at the step's end, or None if σ has no kinks in x."""
        return None

    def step_volatility_ratio(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        """The root mean square of σ(s, x) over the step, divided by that over its two ends."""
        return 1.0

    def volatility_in_force(self, t: Tensor, x: Tensor) -> Tensor:
        """`volatility` at a given time and price."""
        assert self.volatility is not None
        return per_asset(self.volatility, x)

    def local_deviation(self, t: Tensor, x: Tensor) -> Tensor:
        """Each asset's standard deviation over unit time."""
        sigma, is_matrix = self._diffusion(t, x)
        if not is_matrix:
            return tf.abs(sigma) + tf.zeros_like(x)
        return tf.sqrt(tf.reduce_sum(self.noise.mix(tf.transpose(sigma, [1, 0, 2, 3])) ** 2, 0))

    def drift_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        """The part of a step's move that the BSDE's hedge does not count as a gain."""
        return drift * dt

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        """E[`advance`] - x. The move is returned alone, since x + move would lose its digits."""
        return drift * dt

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        """One time step, under a drift that need not be the model's own."""
        moved = x + (drift * dt + self.shock(t, x, dw))
        return tf.nn.relu(moved) if self.is_absorbed else moved

    def simulate(self, t: Tensor, dt: StepLength, x0: Tensor, dw: Tensor) -> Tensor:
        """X at the end of each step, under the model's own drift. `x0` is `[row, 1, path]`."""

        def step(x: Tensor, now: tuple[Tensor, StepLength, Tensor]) -> Tensor:
            t, dt, dw = now
            return self.advance(t, dt, x, dw, self.drift_at(t, x))

        return iterate(step, x0, (t, dt, dw))


class CurveRisk(NamedTuple):
    slopes: Array  # of the state and its shifts in each point of today's curve, as [point, row]
    # Of t, Δt, x, the next x and delta: a step's profit on bonds or swaps that have this delta.
    hedge_profit: Callable[..., Tensor]


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenProcess(Process):
    """That of a user's formulas."""

    drift: Coefficient
    diffusion: Coefficient
    factors: Factors = _UNKNOWN_FACTORS
    short_rate: RateOverStep | None = None
    bond_prices: BondPrices | None = None
    usual_steps: Callable[[float], int | None]

    def _drift(self, t: Tensor, x: Tensor) -> Tensor:
        return self.drift(t, x)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self.diffusion(t, x)

    def usual_time_steps(self, maturity: float) -> int:
        return self.usual_steps(maturity) or super().usual_time_steps(maturity)
