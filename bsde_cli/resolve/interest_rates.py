"""The tenor dates of a market model, and which parts go together where rates are random."""

import numpy as np

from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.spec.dynamics.libor_market import MOST_FORWARDS, SLACK, LiborMarket
from bsde_cli.spec.generators.base import Generator
from bsde_cli.spec.generators.short_rate import ShortRate
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.spec.payoffs.pooled import Pooled
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import is_built_in
from bsde_cli.support.tensors import Array
from bsde_cli.units.calendar import Calendar
from bsde_cli.units.numbers import shown

_ON_THE_GRID = SLACK / 2  # A contract's date must be this close to a tenor date.
_MODELS = "dynamics=hull_white or libor_market"


def covering(model: LiborMarket, maturity: float, calendar: Calendar) -> LiborMarket:
    """Tenor dates that an earlier `Problem` filled in stay, so a book's trades share them."""
    listed = len(model.forwards) if isinstance(model.forwards, tuple) else None
    dates = [0.0]
    while len(dates) <= (listed or 0) or (
        not listed and (dates[-1] < maturity * (1 - SLACK) or len(dates) < len(model.tenor_dates))
    ):
        if len(dates) > MOST_FORWARDS:
            raise InputError(
                f"dynamics.period: {model.period} makes more than {MOST_FORWARDS} forwards up "
                "to payoff.maturity, which is the limit"
            )
        dates.append(calendar.periods_ahead(len(dates), model.period))
    if dates[-1] < maturity * (1 - SLACK):
        raise InputError(
            f"dynamics.forwards: its {listed} periods end at {dates[-1]:g} years, before "
            f"payoff.maturity ({shown(maturity)})"
        )
    model = model.model_copy(update={"tenor_dates": tuple(dates)})
    if (lowest := model.each("spot").min()) + model.displacement <= 0:
        raise InputError(
            f"dynamics.displacement ({model.displacement:g}) must be above {-lowest:.4g}, since "
            f"a forward rate is {lowest:.4g} today"
        )
    if model.displacement * model.lengths.max() >= 1:
        raise InputError("dynamics.displacement times dynamics.period must be below 1")
    return model


def _refuse_unfit_dates(model: LiborMarket, times: Array) -> None:
    dates = np.array(model.tenor_dates)
    for time in times:
        if abs(dates[(i := np.abs(dates - time).argmin())] - time) > _ON_THE_GRID * dates[-1]:
            raise InputError(
                f"payoff.start, payoff.period and payoff.maturity give the date {time:.6g} "
                f"years, which is off the tenor grid of dynamics.period={model.period}; the "
                f"nearest is {dates[i]:.6g}"
            )


def refuse_unfit_parts(payoff: Payoff, dynamics: Dynamics, generator: Generator) -> None:
    name, model, process = type(payoff).__name__, type(dynamics).__name__, dynamics.as_process
    needs_a_short_rate = isinstance(generator, ShortRate)
    if (maturities := payoff.bond_maturities()) is not None:
        if not process.bond_prices:
            raise InputError(f"payoff: a {name} needs {_MODELS}, and not {model}")
        if isinstance(dynamics, LiborMarket):
            _refuse_unfit_dates(dynamics, maturities)
    if not process.short_rate:
        if needs_a_short_rate:
            raise InputError(f"generator=short_rate needs {_MODELS}, and not {model}")
        return
    if isinstance(payoff, Pooled) and is_built_in(dynamics) and name != "ClausesOnly":
        raise InputError(
            f"payoff: a {name} is on shares, and shares under random rates are not supported. "
            f"{model} prices payoff=swap, swaption, cap and floor."
        )
    if is_built_in(generator) and not needs_a_short_rate:
        raise InputError(
            f"generator: {type(generator).__name__} would ignore the rates of {model}; use "
            "generator=short_rate"
        )
