"""Lognormal prices."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from bsde_cli.fbsde.curve import Curve, CurveByRow
from bsde_cli.fbsde.processes.base import Process
from bsde_cli.fbsde.processes.diffusions import Lognormal
from bsde_cli.spec.dynamics.base import of_places
from bsde_cli.spec.dynamics.diffusion import Diffusion
from bsde_cli.spec.dynamics.quoted import Quoted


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
    >>> pair.model_copy(update={"correlation": 0.9}).as_process.noise.matrix().tolist()
    [[1.0, 0.9], [0.9, 1.0]]
    """

    fitted_fields: ClassVar[tuple[str, ...]] = ("volatility",)
    follows_the_skew: ClassVar[bool] = False

    scheme: Literal["euler", "exact"] = "exact"
    term_structure: tuple[tuple[tuple[float, float], ...], ...] | None = None

    def _fields_of_some_assets(self, places: list[int]) -> dict[str, Any]:
        shapes = of_places(self.term_structure, places)
        return super()._fields_of_some_assets(places) | {"term_structure": shapes}

    def market_dates(self) -> Sequence[float]:
        return sorted(
            {time for shape in self.term_structure or () for time, _ in shape if time > 0}
        )

    def _model(self) -> Process:
        mu, sigma, is_exact = self.each("drift"), self.each("volatility"), self.scheme == "exact"
        shapes = zip(self.term_structure or (), sigma, strict=False)
        curves = [Curve([(t, (m * own) ** 2) for t, m in shape]) for shape, own in shapes]
        return Lognormal(
            **self._shared(),
            mu=mu,
            sigma=sigma,
            variances=CurveByRow(curves, self.assets) if curves else None,
            is_exact=is_exact,
            is_euler=not is_exact,
        )
