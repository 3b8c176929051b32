"""How each fit responds to a small change in its options, and which other fits are about as good.

A least-squares fit θ makes the gradient g(θ, options) of its cost zero. By the implicit function
theorem, a change δg moves it by δθ = -H⁻¹ δg, where H is the Hessian of the cost. So nothing is
fitted again. Each change is given as `[coefficient, time]`, as in `fbsde.moves`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg import solve

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.processes.surface_table import SurfaceNodes
from bsde_cli.resolve.calibration.at_the_money import volatility_at_the_money, with_term_structure
from bsde_cli.resolve.calibration.dupire import ForwardEquation
from bsde_cli.resolve.calibration.heston_fit import BOUNDS, Integrals
from bsde_cli.resolve.calibration.local_fit import (
    penalty_of,
    surface_volatilities,
    volatility_slopes,
)
from bsde_cli.resolve.calibration.options import Options
from bsde_cli.spec.dynamics.heston import PARAMETERS
from bsde_cli.support.tensors import Array

_OUTER_LEVELS = 4  # on each side of a surface, for the wings of another fit
_OTHER_SMOOTHING = 3  # as a ratio
_AS_GOOD = 0.001  # Such a change of the fitted volatilities is well within a bid and an ask.
_STEP, _FARTHEST = 1e-4, 0.5  # as shares of a parameter of Heston's
_FLAT = 1e-6  # The quotes do not fix an axis whose curvature is under this share of the largest.


class Response:
    """That of a model whose parameters were all given, and so stay as they are."""

    levels = np.ones(1)

    def __init__(self, count: int, times: Array) -> None:
        self._times, self.zeros = times, np.zeros((count, len(times)))

    def change(self, up: Options, down: Options) -> Array:
        """The coefficients under one set of options, less those under the other."""
        return self.zeros

    def other_fits(self) -> Iterator[Array]:
        """What each would add to the coefficients."""
        yield from ()


class AtTheMoney(Response):
    def __init__(self, options: Options, maturity: float, has_dates: bool, times: Array) -> None:
        super().__init__(1, times)
        self._options, self._maturity, self._has_dates = options, maturity, has_dates

    def _volatilities(self, options: Options) -> Array:
        sigma = volatility_at_the_money(options, self._maturity)
        shape, _ = with_term_structure(options, sigma, self._maturity, self._has_dates)
        return sigma * Curve(shape).at(self._times)[None]

    def change(self, up: Options, down: Options) -> Array:
        return np.asarray(self._volatilities(up) - self._volatilities(down))

    def other_fits(self) -> Iterator[Array]:
        """With monotone cubics in place of straight lines. The last forward variance goes on."""
        options, spot = self._options, self._options.forwards.spot

        def at_the_spot(own: slice) -> float:
            strikes, sigma = options.strikes[own], options.volatilities[own]
            place = np.clip(spot, strikes[0], strikes[-1])
            return float(PchipInterpolator(strikes, sigma)(place) if len(sigma) > 1 else sigma[0])

        expiries = np.array([0, *options.by_expiry])
        w = np.array([0, *map(at_the_spot, options.by_expiry.values())]) ** 2 * expiries
        times = np.union1d(expiries[1:], self._maturity)
        beyond = (times - expiries[-1]).clip(0) * max(np.diff(w)[-1] / np.diff(expiries)[-1], 0)
        w = PchipInterpolator(expiries, w)(times.clip(0, expiries[-1])) + beyond
        other = replace(options, times=times, strikes=0 * w + spot, volatilities=np.sqrt(w / times))
        yield self.change(other, options)


class OfHeston(Response):
    """θ holds the free parameters that are not at a bound, each over its own size."""

    def __init__(self, options: Options, fitted: Array, free: Sequence[str], times: Array) -> None:
        super().__init__(len(PARAMETERS), times)
        low, high = np.array([BOUNDS[name] for name in PARAMETERS]).T
        sizes = np.where(low > 0, fitted, 1 - np.abs(fitted))
        is_inside = np.minimum(fitted - low, high - fitted) > 2 * _STEP * sizes
        is_free = np.isin(PARAMETERS, free) & is_inside
        self._fitted, self._units = fitted, np.diag(sizes)[is_free]
        rises = [
            self._gradient(options, fitted + each) - self._gradient(options, fitted - each)
            for each in _STEP * self._units
        ]
        hessian = np.reshape(rises, (is_free.sum(),) * 2) / (2 * _STEP)
        self._hessian = (hessian + hessian.T) / 2

    def _gradient(self, options: Options, parameters: Array) -> Array:
        """Of half the mean square of the misfit."""
        volatilities = Integrals(options).volatilities
        found = volatilities(parameters)
        rises = (volatilities(parameters + each) - found for each in _STEP * self._units)
        return np.array([np.mean(each * (found - options.volatilities)) / _STEP for each in rises])

    def change(self, up: Options, down: Options) -> Array:
        rise = self._gradient(up, self._fitted) - self._gradient(down, self._fitted)
        theta = -np.linalg.pinv(self._hessian, _FLAT, hermitian=True) @ rise
        return np.asarray(self.zeros + (theta @ self._units)[:, None])

    def other_fits(self) -> Iterator[Array]:
        """Along each principal axis of the cost."""
        curvatures, axes = np.linalg.eigh(self._hessian)
        lengths = _AS_GOOD / np.sqrt(curvatures.clip((_AS_GOOD / _FARTHEST) ** 2))
        yield from (self.zeros + each[:, None] for each in (axes * lengths).T @ self._units)


class OfASurface(Response):
    """θ is log σ, and H is that of Gauss and Newton. The surface gains nodes beyond its edges,
    which follow the nearest of its own unless another fit frees them."""

    def __init__(
        self, options: Options, surface: SurfaceNodes, horizon: float, times: Array
    ) -> None:
        spots, outer = surface.spots, np.arange(1, _OUTER_LEVELS + 1)
        below, above = spots[0] / spots[1], spots[-1] / spots[-2]
        self.levels = np.concatenate(
            [spots[0] * below ** outer[::-1], spots, spots[-1] * above**outer]
        )
        super().__init__(len(self.levels), times)
        self._surface, self._size = surface, np.sqrt(len(options.times))
        self._nodes = np.array([0, *surface.times, max(horizon, options.times[-1])])
        self._sigma = np.array([surface.at(each, self.levels) for each in self._nodes])
        equation = ForwardEquation(options, self._nodes, self.levels)
        self._slopes = volatility_slopes(options, equation, self._sigma) / self._size
        self._misfit = self._misfit_of(options)
        ties = self._ties_of()
        own, penalty = self._slopes @ ties, penalty_of(*surface.volatilities.shape)
        self._gain = ties @ solve(own.T @ own + penalty.T @ penalty, own.T)

    def _misfit_of(self, options: Options) -> Array:
        fitted = surface_volatilities(options, *self._surface)
        return np.asarray((fitted - options.volatilities) / self._size)

    def _ties_of(self, frees_times: bool = False, frees_levels: bool = False) -> Array:
        """From the free nodes to all."""

        def ties(count: int, outer: int) -> Array:
            return np.pad(np.eye(count - 2 * outer), [(outer, outer), (0, 0)], "edge")

        times, levels = self._sigma.shape
        return np.kron(
            ties(times, 1 - frees_times), ties(levels, _OUTER_LEVELS * (not frees_levels))
        )

    def _at_the_times(self, theta: Array) -> Array:
        change = self._sigma * theta.reshape(self._sigma.shape)
        return np.array([np.interp(self._times, self._nodes, each) for each in change.T])

    def change(self, up: Options, down: Options) -> Array:
        return self._at_the_times(-self._gain @ (self._misfit_of(up) - self._misfit_of(down)))

    def _step(
        self,
        frees_times: bool = False,
        frees_levels: bool = False,
        across: float = 1,
        along: float = 1,
    ) -> Array:
        """One step of Gauss and Newton towards the fit under another penalty."""
        theta = np.log(self._sigma)
        theta = theta if frees_times else theta[1:-1]
        theta = theta if frees_levels else theta[:, _OUTER_LEVELS:-_OUTER_LEVELS]
        ties = self._ties_of(frees_times, frees_levels)
        penalty = penalty_of(len(theta), theta.shape[1], across, along, 1 + frees_times)
        rows = np.vstack([self._slopes @ ties, penalty])
        return np.asarray(
            ties @ np.linalg.lstsq(rows, -np.append(self._misfit, penalty @ theta.ravel()))[0]
        )

    def other_fits(self) -> Iterator[Array]:
        """Rougher across levels, smoother in time, and with the trends in either going on."""
        same = self._step()
        others = (
            self._step(across=1 / _OTHER_SMOOTHING),
            self._step(along=_OTHER_SMOOTHING),
            self._step(frees_levels=True),
            self._step(frees_times=True),
        )
        yield from (self._at_the_times(each - same) for each in others)
