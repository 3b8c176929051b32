"""Which contracts, dynamics and generators go together where interest rates are random."""

from bsde_cli.problem.contracts.payoff import Payoff
from bsde_cli.problem.dynamics.base import Dynamics
from bsde_cli.problem.generators.base import Generator
from bsde_cli.support.errors import InputError
from bsde_cli.support.shortcuts import is_built_in

_MODELS = "dynamics=hull_white or libor_market"


def refuse_unfit_parts(payoff: Payoff, dynamics: Dynamics, generator: Generator) -> None:
    name, model = type(payoff).__name__, type(dynamics).__name__
    if (maturities := payoff.bond_maturities()) is not None:
        if not dynamics.prices_bonds():
            raise InputError(f"payoff: a {name} needs {_MODELS}, and not {model}")
        dynamics.refuse_unfit_dates(maturities)
    if not dynamics.has_short_rate():
        if generator.needs_a_short_rate():
            raise InputError(f"generator=short_rate needs {_MODELS}, and not {model}")
        return
    if payoff.pooled_by() and is_built_in(dynamics) and name != "ClausesOnly":
        raise InputError(
            f"payoff: a {name} is on shares, and shares under random rates are not supported. "
            f"{model} prices payoff=swap, swaption, cap and floor."
        )
    if is_built_in(generator) and not generator.needs_a_short_rate():
        raise InputError(
            f"generator: {type(generator).__name__} would ignore the rates of {model}; use "
            "generator=short_rate"
        )
