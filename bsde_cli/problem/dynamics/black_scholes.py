"""Lognormal prices. The exact step is X' = X exp((μ - σ²/2) Δt + σ ΔW)."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from bsde_cli.inputs.numbers import FractionPerAsset
from bsde_cli.problem.dynamics.asset_rates import AssetRates
from bsde_cli.problem.dynamics.base import of_places
from bsde_cli.problem.dynamics.diffusion import Diffusion
from bsde_cli.problem.dynamics.quoted import Quoted
from bsde_cli.problem.dynamics.quotes_fit import Parameters
from bsde_cli.problem.generators.accounts import Accounts
from bsde_cli.support.recurrence import iterate
from bsde_cli.support.shortcuts import derived_from
from bsde_cli.support.tensors import Array, StepLength, Tensor, per_asset, tf

if TYPE_CHECKING:
    from bsde_cli.problem.calibration.options import Options

_AN_INSTANT = 1e-9  # in years


class BlackScholes(Quoted, Diffusion):
    """dX = drift X dt + volatility X dW.

    Fields, beside `spot`, `dim` and `correlation`:
        volatility, dividend: annual fractions; one number, or one for each asset. A dividend
            yield may be a curve, like any rate.
        drift: likewise. By default the problem's mean interest rate less the dividend.
        payouts: dividends on dates, as a file or as mappings of `time`, and `cash` or `fraction`.
        foreign_rate, fx_volatility, fx_correlation: of each quanto asset, and None for the others.
        names: of the assets. They label outputs, and pick and order the rows of any file.
        table: a file with a row for each asset, and columns such as name, spot and volatility.
        quotes: a file of implied volatilities or option prices, or one for each asset. A `Problem`
            then fills in what you left out: the volatility at the money, and any implied dividends.
        strikes: `absolute` or `moneyness`, where a file's headings do not say.
        quotes_fit: filled in by that fit, and kept with a run.
        term_structure: filled in by it too, for a book or a contract with dates. Each asset has
            pairs of a time and the multiple of `volatility` that holds from then on.
        scheme: `exact`, or the paper's `euler`.

    >>> from bsde_cli import BlackScholes
    >>> pair = BlackScholes(spot=[90, 110], volatility=0.2, correlation=0.3)
    >>> pair.model_copy(update={"correlation": 0.9}).noise.matrix().tolist()
    [[1.0, 0.9], [0.9, 1.0]]
    """

    fitted_fields: ClassVar[tuple[str, ...]] = ("volatility",)
    follows_the_skew: ClassVar[bool] = False

    volatility: FractionPerAsset | None = None  # type: ignore[assignment]
    scheme: Literal["euler", "exact"] = "exact"
    term_structure: tuple[tuple[tuple[float, float], ...], ...] | None = None

    @staticmethod
    def _fitted_to(
        options: "Options", held: Parameters, maturity: float
    ) -> tuple[Parameters, Array]:
        from bsde_cli.problem.calibration import at_the_money as model

        volatility = held.get("volatility") or model.volatility_at_the_money(options, maturity)
        return {"volatility": volatility}, model.lognormal_volatilities(options, volatility)

    def fitted_to_quotes(self, accounts: Accounts | None, maturity: float, has_dates: bool) -> Self:
        """`volatility` gives the maturity its quoted variance, and `term_structure` each date."""
        model = super().fitted_to_quotes(accounts, maturity, has_dates)
        if not (fit := model.fit_to_quotes()):
            return model
        follows = has_dates and "volatility" in fit.fields
        if not (follows or model.term_structure):
            return model
        from bsde_cli.problem.calibration.at_the_money import with_term_structure
        from bsde_cli.problem.calibration.options import Options

        assert accounts
        shapes, records = [], []
        for i, (record, volatility) in enumerate(
            zip(fit.assets, model.each("volatility"), strict=True)
        ):
            times, strikes, quoted = map(np.array, (record.times, record.strikes, record.quoted))
            forwards = model._task(i, (), accounts.lending, maturity).forwards()
            options = Options(times, strikes, quoted, forwards)
            shape, fitted = with_term_structure(options, volatility, maturity, follows)
            shapes.append(shape)
            records.append(record.model_copy(update={"fitted": fitted.round(8).tolist()}))
        changes = {"quotes_fit": fit.model_copy(update={"assets": records})}
        return model.model_copy(
            update=changes | {"term_structure": shapes if max(map(len, shapes)) > 1 else None}
        )

    def _fields_of_some_assets(self, places: list[int]) -> dict[str, Any]:
        shapes = of_places(self.term_structure, places)
        return super()._fields_of_some_assets(places) | {"term_structure": shapes}

    @cached_property
    def variance_rates(self) -> AssetRates | None:
        if self.term_structure is None:
            return None
        pairs = zip(self.term_structure, self.each("volatility"), strict=True)
        curves: Any = [[(t, (m * sigma) ** 2) for t, m in shape] for shape, sigma in pairs]
        return AssetRates(curves, self.assets)

    def market_dates(self) -> Sequence[float]:
        return self.variance_rates.times[1:].tolist() if self.variance_rates else ()

    def _volatility_over(self, t: Tensor, dt: StepLength, like: Tensor) -> Tensor:
        if self.variance_rates:
            return tf.sqrt(self.variance_rates.over_step(t, dt, like))
        return per_asset(self.each("volatility"), like)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self._volatility_over(t, _AN_INSTANT, x) * x

    @derived_from("diffusion_at")
    def step_volatility_ratio(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        if not self.variance_rates:
            return 1.0
        first, last = (self._volatility_over(each, _AN_INSTANT, x) for each in (t, t + dt))
        return self._volatility_over(t, dt, x) / tf.sqrt((first**2 + last**2) / 2)

    @derived_from("drift_at", "diffusion_at")
    def steps_exactly(self) -> bool:
        return self.scheme == "exact"

    def grows_exactly(self) -> bool:
        return self.steps_exactly()

    @derived_from("diffusion_at")
    def volatility_of_each(self) -> Array:
        return self.each("volatility")

    def _growth(self, t: Tensor, dt: StepLength, dw: Tensor, rate: Tensor) -> Tensor:
        volatility = self._volatility_over(t, dt, dw)
        change = rate * dt + volatility * self.noise.mix(dw)
        return 1 + change if self.scheme == "euler" else tf.exp(change - volatility**2 * (dt / 2))

    @derived_from("diffusion_at")
    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        if self.scheme == "euler":
            return super().mean_move(dt, x, drift)
        return x * tf.math.expm1(tf.math.divide_no_nan(drift, x) * dt)

    @derived_from("diffusion_at")
    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        return x * self._growth(t, dt, dw, tf.math.divide_no_nan(drift, x))

    @derived_from("drift_at", "diffusion_at")
    def simulate(self, t: Tensor, dt: StepLength, x0: Tensor, dw: Tensor) -> Tensor:
        growth = self._growth(t, dt, dw, per_asset(self.each("drift"), dw))
        return iterate(tf.multiply, x0, growth)
