"""Arithmetic Brownian motion."""

from typing import Literal

from bsde_cli.fbsde.processes.base import Process
from bsde_cli.fbsde.processes.diffusions import BrownianMotion
from bsde_cli.spec.dynamics.diffusion import Diffusion
from bsde_cli.units.numbers import PerAsset


class Brownian(Diffusion):
    """dX = drift dt + volatility dW.

    Fields, beside `spot`, `dim` and `correlation`:
        volatility, drift: in the units of X; one number, or one for each asset.
        names, table: as for `BlackScholes`.
        scheme: `exact` or `euler`, which are the same here.

    >>> from bsde_cli import Brownian
    >>> Brownian(dim=3, spot=0, volatility=2).each("volatility").tolist()
    [2.0, 2.0, 2.0]
    """

    drift: PerAsset = 0.0
    scheme: Literal["euler", "exact"] = "exact"

    def _model(self) -> Process:
        mu, sigma = self.each("drift"), self.each("volatility")
        return BrownianMotion(**self._shared(), mu=mu, sigma=sigma, is_exact=self.scheme == "exact")
