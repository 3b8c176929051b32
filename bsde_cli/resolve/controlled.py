"""Which parts go together where the paths depend on the solution, and how they are joined."""

from dataclasses import replace

from bsde_cli.fbsde.equation import Equation
from bsde_cli.fbsde.processes.coupled import WithCoupledDrift
from bsde_cli.support.errors import InputError


def with_its_control(equation: Equation) -> Equation:
    process, contract, driver = equation.process, equation.contract, equation.driver
    if process.band and not driver.only_discounts:
        raise InputError(
            "a band of volatilities needs generator=differential_rates, funding, linear or zero"
        )
    if not (coupled := process.coupling):
        return equation
    if contract.has_clauses or contract.lags:
        raise InputError(
            "payoff: CoupledDynamics need a payoff at maturity, without dates, barriers, early "
            "exercise or trades"
        )
    return replace(equation, driver=WithCoupledDrift(driver, coupled))
