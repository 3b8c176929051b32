"""The generator of a contract's clean value."""

from bsde_cli.inputs.numbers import Percentage
from bsde_cli.problem.generators.base import Generator
from bsde_cli.problem.generators.financing import Linear
from bsde_cli.problem.generators.zero import Zero


def at_one_rate(generator: Generator) -> Generator:
    """Every account pays the lending rate. A generator without accounts does not discount."""
    if generator.is_linear():
        return generator
    if (accounts := generator.funding_accounts()) is None:
        return Zero()
    nodes = zip(accounts.lending.times, accounts.lending.rates, strict=True)
    return Linear(rate=[(time, Percentage(rate, f"{rate:%}")) for time, rate in nodes])
