"""The generator of a contract's clean value."""

from bsde_cli.spec.generators.base import Generator
from bsde_cli.spec.generators.financing import Linear
from bsde_cli.spec.generators.short_rate import ShortRate
from bsde_cli.spec.generators.zero import Zero
from bsde_cli.units.numbers import percentage


def at_one_rate(generator: Generator, has_short_rate: bool) -> Generator:
    """Every account pays the lending rate. Without accounts, only a short rate discounts."""
    if generator.as_driver.is_linear:
        return generator
    if isinstance(generator, ShortRate):
        spread = generator.lending_spread
        return ShortRate(lending_spread=spread, borrowing_spread=spread)
    if (accounts := generator.as_driver.accounts) is None:
        return ShortRate() if has_short_rate else Zero()
    nodes = zip(accounts.lending.times, accounts.lending.rates, strict=True)
    return Linear(rate=[(time, percentage(rate)) for time, rate in nodes])
