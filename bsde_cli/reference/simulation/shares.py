"""Paths of the built-in models of shares, under the pricing measure at one rate."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bsde_cli.reference.simulation.path import Day
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.dynamics.black_scholes import BlackScholes
from bsde_cli.spec.dynamics.brownian import Brownian
from bsde_cli.spec.dynamics.cev import CEV
from bsde_cli.spec.dynamics.heston import Heston
from bsde_cli.spec.dynamics.local_volatility import LocalVolatility
from bsde_cli.support.tensors import Array
from bsde_cli.units.times import SAME_TIME

MODELS = (BlackScholes, Brownian, CEV, Heston, LocalVolatility)
_TINY = 1e-12
_PSI_SWITCH = 1.5


class Shares:
    def __init__(self, problem: Problem) -> None:
        self._model = model = problem.dynamics
        self._accounts = problem.equation.driver.accounts
        self._last = problem.contract.maturity
        self.correlation = model.as_process.noise.matrix()[: model.assets, : model.assets]
        # Principal components, so that the first motions move the assets most.
        sizes, vectors = np.linalg.eigh(self.correlation)
        self._root = vectors * np.sqrt(sizes.clip(0))
        self.importance = np.append(sizes.clip(0), np.ones(model.state_rows - model.assets))
        quanto = model.as_process.quanto
        self._fx_loading = quanto.fx_loading[: model.assets, None] if quanto else 0.0
        self._surface_rows: dict[bytes, list[Array]] = {}
        self.rows = model.state_rows
        is_gaussian = isinstance(model, Brownian) and not self._accounts
        self.is_exact = isinstance(model, BlackScholes) or is_gaussian

    def dates(self) -> Array:
        """The times at which a step must end, beside the contract's own."""
        paid = [each.time for each in getattr(self._model, "payouts", ())]
        return np.array([*paid, *self._model.market_dates()], float)

    def discount(self, time: float) -> float:
        if not (accounts := self._accounts):
            return 1.0
        posted = accounts.collateral_share
        rate = (1 - posted) * accounts.lending.integral(time)
        rate += posted * accounts.collateral.integral(time)
        rate += sum(each.integral(time) for each in accounts.default_spreads[:1])
        return float(np.exp(-rate))

    def _growth(self, times: Array) -> Array:
        """The integral of each asset's growth rate over each step, as `[step, asset, 1]`."""
        model, accounts = self._model, self._accounts
        if accounts:
            pledged = accounts.repo_share
            total = (1 - pledged) * accounts.lending.integral(times)
            total = total + pledged * accounts.repo.integral(times)
            if quanto := model.as_process.quanto:
                foreign = quanto.foreign_rates.integral(times)
                total = np.where(quanto.is_quanto[:, None] > 0, foreign, total)
            total = (total - model.as_process.yields.integral(times))[: model.assets]
        else:
            total = np.outer(model.each("drift"), times)
        return np.diff(total).T[..., None]

    def _field(self, name: str) -> Array:
        return self._model.each(name)[:, None]

    def days(self, times: Array, dw: Array, rng: np.random.Generator) -> Iterator[Day]:
        """From today's spot to the last of `times`, given ΔW as `[step, motion, path]`."""
        model, assets, ones = self._model, self._model.assets, np.ones(dw.shape[-1])
        x = self._field("spot") * ones
        v = self._field("variance") * ones if isinstance(model, Heston) else None
        yield Day(0.0, x, "spot", variances=v)
        for step, growth in enumerate(self._growth(times)):
            time, dt = float(times[step + 1]), float(times[step + 1] - times[step])
            shock = self._root @ dw[step, :assets]
            if v is not None:
                x, v, deviations = self._heston_step(x, v, dt, growth, shock, dw[step, assets:])
            elif isinstance(model, BlackScholes | LocalVolatility):
                sigma = self._lognormal_volatility(times, step, x)
                deviations = sigma * np.sqrt(dt) * x
                x = x * np.exp(growth - (self._fx_loading + sigma / 2) * sigma * dt + sigma * shock)
            else:
                x, deviations = self._euler_step(x, dt, growth, shock, rng)
            if payouts := self._payouts_at(time):
                yield Day(time, x, "cum_dividend", deviations, v)
                kept = np.prod([1 - np.resize(each[0], assets) for each in payouts], 0)[:, None]
                cash = np.sum([np.resize(each[1], assets) for each in payouts], 0)[:, None]
                x = np.maximum(x * kept - cash, 0)
            yield Day(time, x, "close", None if payouts else deviations, v)

    def _payouts_at(self, time: float) -> list[tuple[Array, Array]]:
        return [
            (np.asarray(each.fraction), np.asarray(each.cash))
            for each in getattr(self._model, "payouts", ())
            if each.time > 0 and abs(each.time - time) <= SAME_TIME * self._last
        ]

    def _lognormal_volatility(self, times: Array, step: int, x: Array) -> Array:
        if variances := self._model.as_process.variances:
            ends = times[step : step + 2]
            return np.asarray(np.sqrt(np.diff(variances.integral(ends)) / np.diff(ends)))
        if not isinstance(model := self._model, LocalVolatility):
            return self._field("volatility")
        if (key := times.tobytes()) not in self._surface_rows:
            self._surface_rows[key] = [each.root_mean_squares(times) for each in model.surfaces]
        by_asset = zip(x, model.surfaces, self._surface_rows[key], strict=True)
        return np.array([np.interp(own, each.spots, rows[step]) for own, each, rows in by_asset])

    def _euler_step(
        self, x: Array, dt: float, growth: Array, shock: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        model, sigma = self._model, self._field("volatility") * np.ones_like(x)
        if not isinstance(model, CEV):
            mean = x * np.exp(growth) if self._accounts else x + growth
            return mean + sigma * shock, sigma * np.sqrt(dt)
        spot = self._field("spot")
        sigma *= spot * (x / spot) ** model.elasticity * (x > 0)
        after = np.maximum(x * np.exp(growth) + sigma * (shock - self._fx_loading * dt), 0)
        # A path may also have touched zero within the step.
        survives = 2 * x * after > sigma**2 * dt * rng.standard_exponential(x.shape)
        return after * survives, sigma * np.sqrt(dt)

    def _heston_step(
        self, x: Array, v: Array, dt: float, growth: Array, shock: Array, other: Array
    ) -> tuple[Array, Array, Array]:
        """The quadratic-exponential scheme (Andersen 2008). With v' the next variance and m its
        mean, the trapezoidal rule gives ∫ v dt = E[∫ v dt] + (v' - m) Δt / 2, and from that
        ∫ √v dB = (1 + κ Δt / 2) (v' - m) / ξ."""
        kappa, xi = (self._field(name).clip(1e-6) for name in ("reversion", "vol_of_vol"))
        theta, rho = self._field("mean_variance"), self._field("variance_correlation")
        rho_bar, decayed = np.sqrt(1 - rho**2), -np.expm1(-kappa * dt)
        mean = np.maximum(v + (theta - v) * decayed, _TINY)
        variance = xi**2 * decayed / kappa * (v * (1 - decayed) + theta * decayed / 2)
        psi, normal = variance / mean**2, (rho * shock + rho_bar * other) / np.sqrt(dt)
        inverse = 2 / psi.clip(_TINY**2, _PSI_SWITCH)
        b_squared = inverse - 1 + np.sqrt(inverse * (inverse - 1))
        quadratic = mean / (1 + b_squared) * (np.sqrt(b_squared) + normal) ** 2
        positive = 2 / (psi + 1)  # the chance that the exponential branch is not zero
        exponential = mean / positive * np.log(positive / ndtr(-normal)).clip(0)
        after = np.where(psi <= _PSI_SWITCH, quadratic, exponential)
        integral = (theta * dt + (v - theta) * decayed / kappa + dt / 2 * (after - mean)).clip(0)
        along = rho * (1 + kappa * dt / 2) * (after - mean) / xi
        across = rho_bar * np.sqrt(integral / dt) * (rho_bar * shock - rho * other)
        drift = growth - integral / 2 - self._fx_loading * np.sqrt(integral * dt)
        return x * np.exp(drift + along + across), after, x * np.sqrt(integral)
