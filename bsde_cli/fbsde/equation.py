"""A forward-backward equation, as the solver sees it."""

from dataclasses import dataclass

import numpy as np

from bsde_cli.fbsde.contracts.claim import Claim
from bsde_cli.fbsde.contracts.contract import Contract, Point
from bsde_cli.fbsde.drivers.base import Driver, State
from bsde_cli.fbsde.processes.base import Process
from bsde_cli.support.tensors import Array, StepLength, Tensor, per_asset, tf
from bsde_cli.units.times import merged


@dataclass(frozen=True, eq=False)
class Equation:
    """dX = μ dt + σ dW and -dY = f dt - Z · dW, where Y pays what the contract pays."""

    process: Process
    contract: Contract
    driver: Driver
    start: tuple[Array, Array] | None = None  # the ends of a uniform start, in place of the spots

    @property
    def claim(self) -> Claim:
        return self.contract.claim

    @property
    def has_positive_underlying(self) -> bool:
        return self.process.positive and self.claim.keeps_positive

    def start_range(self) -> tuple[Array, Array]:
        return self.start or (self.process.spots, self.process.spots)

    def dates(self) -> Array:
        """The times that the contract and the market name; the last is maturity."""
        dates = np.union1d(self.contract.dates, self.contract.dividends.times)
        return merged(dates, self.process.market_dates)

    def work_a_step(self) -> int:
        """What one step of one path costs, counted in assets."""
        return self.process.assets + self.contract.work_of_the_contract()

    def total_variance(self) -> float:
        """σ² T of the most volatile asset, or 0 where the process does not know it."""
        return self.process.log_variance_rate * self.contract.maturity

    def has_exact_paths(self) -> bool:
        """Whether paths that grow at an interest rate, and what they pay, are free of bias."""
        return self.process.grows_exactly and not self.contract.continuous_barriers

    def prices_exactly_on_any_grid(self) -> bool:
        return self.has_exact_paths() and self.driver.is_linear

    def inception(self, x: Tensor) -> Point:
        """The point at time 0 for a `[row, 1, path]` state. A barrier may already be breached."""
        contract = self.contract
        if self.process.coupling:  # g stands in for Y, wherever no network sets it.
            x = tf.concat([x[:-1], self.claim.value(x[:-1])[None]], 0)
        memory = tuple(tf.zeros_like(x[0]) + each for each in contract.memory_at_start)
        point = Point(tf.zeros((1, 1), x.dtype), x, memory)
        if not (contract.continuous_barriers or contract.fixes_today):
            return point
        return point._replace(memory=contract.at_inception(point)[1])

    def point_at(self, time: float, spots: Array, dtype: str = "float64") -> Point:
        """The point at `[asset, path]` spots, with the factors and memory of inception."""
        factors = np.outer(self.process.start[len(spots) :], np.ones(spots.shape[1]))
        point = self.inception(tf.constant(np.vstack([spots, factors])[:, None], dtype))
        return point._replace(t=point.t + float(time))

    def ended_at(self, spots: Array) -> tuple[Array, Array]:
        """For `[asset, path]` spots, whether the contract has ended or a continuous barrier ends
        it at once, and what it then pays."""
        if self.contract.has_ended or not self.contract.continuous_barriers:
            return np.full(spots.shape[1], self.contract.has_ended), np.zeros(spots.shape[1])
        paid, survives = self.contract.at_inception(self.point_at(0, spots))[0]
        return survives[0].numpy() == 0, paid[0].numpy()

    @property
    def settlement(self) -> float | None:
        """What the contract pays if it ends at once at the spot."""
        (ended,), (paid,) = self.ended_at(self.process.spots[:, None])
        return float(paid) if ended else None

    def slopes_at_one_rate(self, t: Tensor, dt: StepLength, x: Tensor) -> tuple[Tensor, Tensor]:
        """∂f/∂delta and ∂f/∂y, if every account paid the lending rate."""
        if accounts := self.driver.accounts:
            lending = accounts.lending.over_step(t, tf.zeros_like(t) + dt)
            return self._drift_change_to(lending, t, dt, x), -lending
        state = self.driver.condense(self.state(t, dt, x, tf.zeros_like(x)))
        return tf.zeros_like(x), self.driver.value(state, tf.ones_like(x[0]))

    def _drift_change_to(self, rate: Tensor, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        """The change of drift under which every home asset earns `rate`, dividends included."""
        process = self.process
        wanted = (rate - process.yields.by_row(t, dt, x)) * x
        if quanto := process.quanto:
            wanted = tf.where(
                per_asset(quanto.is_quanto, x) > 0, process.quanto_drift(t, dt, x), wanted
            )
        is_traded = per_asset(np.arange(process.state_rows) < process.assets, x)
        return is_traded * (wanted - process.drift_at(t, x))

    def state(
        self, t: Tensor, dt: StepLength, x: Tensor, delta: Tensor, sign: Tensor = 1.0
    ) -> State:
        """The generator's arguments. Factors are not held, so their deltas enter only through z."""
        process = self.process
        rate = process.short_rate(t, dt, x) if process.short_rate else ()
        drift, z = process.drift_at(t, x) + tf.zeros_like(x), process.exposure(t, x, delta)
        if quanto := process.quanto:
            # Such an asset ties up no cash at home, and earns only its drift's excess.
            drift -= process.quanto_drift(t, dt, x)
            x *= 1 - per_asset(quanto.is_quanto, x)
        carry = drift + process.yields.by_row(t, dt, x) * x
        factors = x[process.assets :] if process.state_rows > process.assets else ()
        x, delta, carry = map(process.traded_rows, (x, delta, carry))
        dt, sign = (tf.zeros_like(t) + each for each in (dt, sign))
        return State(t, dt, x, delta, z, carry, sign, factors, rate)
