"""How many time steps suit a diffusion, unless its class says otherwise."""

import math

STEPS_A_YEAR = 50
# A short contract needs as many steps as one of two years, and beyond eight they cost too much.
_FEWEST_YEARS, _MOST_YEARS = 2, 8
# The Euler scheme's relative bias grows with a step's variance, so this much counts as a year.
_VARIANCE_A_YEAR = 0.5
# More steps cut a path's residual faster than more paths cut its mean, so pricing has this many
# even after a coarse training.
FEWEST_FOR_PRICING = 48


def counted_years(maturity: float, most: float = _MOST_YEARS) -> float:
    return min(max(maturity, _FEWEST_YEARS), most)


def of_a_diffusion(maturity: float, is_exact: bool, log_variance_rate: float) -> int:
    """An inexact scheme takes twice as many steps, and more still at a high volatility."""
    if is_exact:
        return math.ceil(STEPS_A_YEAR * counted_years(maturity))
    years = max(maturity, log_variance_rate * maturity / _VARIANCE_A_YEAR)
    return math.ceil(2 * STEPS_A_YEAR * counted_years(years))
