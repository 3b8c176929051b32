"""The hedges and the rules of exercise that a book's trades have alone, at one rate.

The clean value of a book is the sum of its trades', and so is its hedge. The book's own network
adds only what the funding changes. A plain trade's hedge is that of `plain_hedge`. Any other trade
has networks of its own, which are trained first and then kept, frozen, among the book's scales.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.contracts.held_trade import HeldTrade
from bsde_cli.fbsde.contracts.netting_set import NettingSet
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.design import Design
from bsde_cli.solver.networks.exercise_policy import ExercisePolicy
from bsde_cli.solver.networks.factors import factors_of
from bsde_cli.solver.networks.hedge import Hedge, Holdings
from bsde_cli.solver.networks.inputs import Scales
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.networks.plain_hedge import LegSensitivities, PlainHedge
from bsde_cli.support.tensors import StepLength, Tensor, as_tensor, tf

_PREFIX = "trade_"


def as_book_scales(place: int, **groups: Scales) -> Scales:
    """One trade's `scales` and `weights`, its `rule`, and any `premium`. See `OwnNetworks`."""
    return {
        f"{_PREFIX}{place}.{group}.{name}": np.asarray(values)
        for group, arrays in groups.items()
        for name, values in arrays.items()
    }


def has_networks(place: int, scales: Scales) -> bool:
    return any(name.startswith(f"{_PREFIX}{place}.") for name in scales)


def has_a_premium(scales: Scales) -> bool:
    return any(".premium." in name for name in scales)


def of_the_trades(scales: Scales) -> Scales:
    return {name: values for name, values in scales.items() if name.startswith(_PREFIX)}


class OwnNetworks:
    """One trade's. Points are the trade's own, and may lie after its maturity.

    `shortfall` bounds what the learned rule of a Bermudan right loses. An American one has a
    `premium` instead, as in `pricing.american_premium`.
    """

    def __init__(self, trade: HeldTrade, design: Design, of_book: Scales) -> None:
        def group(name: str) -> Scales:
            lead = f"{_PREFIX}{trade.place}.{name}."
            return {k.removeprefix(lead): e for k, e in of_book.items() if k.startswith(lead)}

        self.trade, alone, scales = trade, trade.alone, group("scales")
        self._weights = group("weights")
        self.shortfall = abs(trade.quantity) * float(group("rule").get("shortfall", 0))
        self.is_exercised_today = bool(group("rule").get("is_exercised_today"))
        self.premium = group("premium")
        self._features = design.techniques.features(alone, scales)
        example = self._features.at_the_spot(design.quoting_dtype(trade.alone))
        self.hedge, self.policy = Hedge(alone, design, scales, example), None
        if trade.contract.right:
            self.policy = ExercisePolicy(alone, design, self._features, example)

    def _frozen(self, like: Tensor) -> Weights:
        return {name: as_tensor(each, like.dtype) for name, each in self._weights.items()}

    def before_maturity(self, point: Point) -> Point:
        """Features divide by the time left, so a later time is replaced by any earlier one."""
        return point._replace(t=tf.where(point.t < self.trade.contract.maturity, point.t, 0))

    def holdings(self, point: Point) -> Holdings:
        return self.hedge(self._frozen(point.x), None, point.t, self._features(point))

    def time_value(self, point: Point) -> Tensor:
        assert self.policy
        point = self.before_maturity(point)
        decisions = self.policy(self._frozen(point.x), 1.0, None, point, self._features(point))
        return decisions.time_value[0]


def own_networks(
    equation: Equation, designs: Sequence[Design], scales: Scales
) -> list[OwnNetworks]:
    """Of the trades that have not ended."""
    pairs = zip(equation.contract.held, designs, strict=True)
    return [OwnNetworks(trade, design, scales) for trade, design in pairs if not trade.has_ended]


def with_exercise_rules(equation: Equation, designs: Sequence[Design], scales: Scales) -> Equation:
    owners = [each for each in own_networks(equation, designs, scales) if each.policy]
    today = {each.trade.place for each in owners if each.is_exercised_today}
    rules = {each.trade.place: each.time_value for each in owners}
    return replace(equation, contract=equation.contract.with_rules(rules, today))


def _summed_by_row(values: Tensor, rows: Sequence[int], count: int) -> Tensor:
    """From `[item, time, path]`, where each item belongs to one of `count` rows."""
    if list(rows) == list(range(count)):
        return values
    if count == 1:
        return tf.reduce_sum(values, 0, keepdims=True)
    return tf.tensordot(tf.constant(np.equal.outer(range(count), rows), values.dtype), values, 1)


class TradeHedges:
    def __init__(self, equation: Equation, designs: Sequence[Design], scales: Scales) -> None:
        assert isinstance(equation.contract, NettingSet)
        self.equation, self.book, self.scales = equation, equation.contract, scales
        self.own = own_networks(equation, designs, scales)
        self.plain = PlainHedge(equation, self.book.plain, scales["volatility"])


class SummedHedge:
    """The trades' hedges at one point of the book. Each part is worked out on first use."""

    def __init__(self, hedges: TradeHedges, point: Point) -> None:
        self._hedges, self._point = hedges, point
        self._process, self._legs = hedges.equation.process, hedges.book.plain
        self.own_networks = hedges.own

    @cached_property
    def _of_legs(self) -> LegSensitivities:
        (t, x, _), hedges = self._point, self._hedges
        factors = factors_of(self._process, hedges.scales)
        ratio = factors.volatility_ratio(x, hedges.book.maturity - t)
        return hedges.plain(t, self._process.traded_rows(x), ratio)

    @cached_property
    def of_plain(self) -> LegSensitivities:
        """Summed by asset."""
        if not len(self._legs):
            return LegSensitivities(*[0 * self._process.traded_rows(self._point.x)] * 5)
        rows, count = self._legs.assets.tolist(), self._process.assets
        return LegSensitivities(*(_summed_by_row(each, rows, count) for each in self._of_legs))

    @cached_property
    def _of_others(self) -> list[tuple[OwnNetworks, Point, Holdings, Tensor]]:
        """With each one's own point, and its quantity where it is alive."""
        (t, x, memory), found = self._point, []
        memories = {trade.place: own for trade, own in self._hedges.book.with_own_memory(memory)}
        for networks in self._hedges.own:
            trade, own = networks.trade, memories[networks.trade.place]
            point = networks.before_maturity(trade.own_point(t, x, own))
            found.append((networks, point, networks.holdings(point), trade.quantity * own[0]))
        return found

    @cached_property
    def delta(self) -> Tensor:
        """As `[row, time, path]`."""
        count = self._process.state_rows
        total = tf.pad(self.of_plain.delta, [[0, count - self._process.assets], [0, 0], [0, 0]])
        if not (others := self._of_others):
            return total
        deltas = tf.concat([size * held.delta for _, _, held, size in others], 0)
        rows = [row for networks, *_ in others for row in networks.trade.rows]
        return total + _summed_by_row(deltas, rows, count)

    def _hermite_terms(self, dt: StepLength, dw: Tensor) -> tuple[Tensor, Tensor]:
        """s² He2(ξ) / 2 and s³ He3(ξ) / 6 for each asset."""
        (t, x, _), process = self._point, self._process
        move, deviation = (
            process.traded_rows(tf.math.divide_no_nan(each, x))
            for each in (process.shock(t, x, dw), process.local_deviation(t, x))
        )
        variance = deviation * deviation * dt
        return (move * move - variance) / 2, move * (move * move - 3 * variance) / 6

    def _controls_of_others(self, dt: StepLength, dw: Tensor) -> list[Tensor]:
        """A trade's own independent increments follow from the correlated ones of its rows."""
        mixed, found = self._process.noise_at(self._point.x).mix(dw), []
        for networks, point, held, size in self._of_others:
            own = networks.trade.alone.process.noise_at(point.x).unmix(
                networks.trade.own_rows(mixed)
            )
            found.append(size * networks.hedge.control(held, point, dt, own))
        return found

    def control(self, dt: StepLength, dw: Tensor) -> Tensor:
        total = sum(self._controls_of_others(dt, dw), tf.zeros_like(dw[0]))
        if not len(self._legs):
            return total
        second, third = self._hermite_terms(dt, dw)
        return total + tf.reduce_sum(self.of_plain.second * second + self.of_plain.third * third, 0)

    def gains_of_legs(self, dt: StepLength, dw: Tensor, move: Tensor) -> Tensor:
        """Of each plain leg's hedge and control variate, where a unit of each row gains `move`."""
        terms = (move, *self._hermite_terms(dt, dw))
        pairs = zip(self._of_legs, terms, strict=False)
        return tf.add_n([size * tf.gather(each, self._legs.assets) for size, each in pairs])

    def gains_of_others(self, dt: StepLength, dw: Tensor, move: Tensor) -> dict[int, Tensor]:
        """The same for each trade with networks, by its place in the book."""
        pairs = zip(self._of_others, self._controls_of_others(dt, dw), strict=True)
        return {
            own.trade.place: size * tf.reduce_sum(held.delta * own.trade.own_rows(move), 0)
            + control
            for (own, _, held, size), control in pairs
        }
