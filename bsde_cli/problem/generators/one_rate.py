"""The generator of a contract's clean value."""

from bsde_cli.inputs.numbers import percentage
from bsde_cli.problem.generators.base import Generator
from bsde_cli.problem.generators.financing import Linear
from bsde_cli.problem.generators.short_rate import ShortRate
from bsde_cli.problem.generators.zero import Zero


def at_one_rate(generator: Generator, has_short_rate: bool) -> Generator:
    """Every account pays the lending rate. Without accounts, only a short rate discounts."""
    if generator.is_linear():
        return generator
    if isinstance(generator, ShortRate):
        spread = generator.lending_spread
        return ShortRate(lending_spread=spread, borrowing_spread=spread)
    if (accounts := generator.funding_accounts()) is None:
        return ShortRate() if has_short_rate else Zero()
    nodes = zip(accounts.lending.times, accounts.lending.rates, strict=True)
    return Linear(rate=[(time, percentage(rate)) for time, rate in nodes])
