"""From one side's trained networks to its `Estimate`: the price, the Greeks and their errors.

Every figure is a mean over fresh paths, which the training has not seen. `european` or
`primal_dual` gives the price, and `greeks` and `redemption` read further figures from its paths.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.fbsde.moves import Moves
from bsde_cli.solver.model import quotes
from bsde_cli.solver.model.model import SIGNS, Model
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.planning.plan import LAST_BATCHES, Plan
from bsde_cli.solver.pricing.american_greeks import (
    exercised_at_once,
    is_well_inside,
    outside_the_region,
)
from bsde_cli.solver.pricing.american_premium import with_premiums
from bsde_cli.solver.pricing.curve_greeks import curve_greeks, has_curve_greeks
from bsde_cli.solver.pricing.estimate import BY_ASSET, GREEKS, Estimate
from bsde_cli.solver.pricing.estimator import Further, FurtherFigures
from bsde_cli.solver.pricing.european import European, mean_roll_back
from bsde_cli.solver.pricing.extrapolation import Extrapolation
from bsde_cli.solver.pricing.girsanov import PricedPaths, Strategy
from bsde_cli.solver.pricing.greek_errors import Amplification, amplification, misplaced_exercise
from bsde_cli.solver.pricing.greeks import delta_of, first_step_share, greeks_of, has_cega
from bsde_cli.solver.pricing.likelihood_ratio import Blending, blending, window
from bsde_cli.solver.pricing.primal_dual import PrimalDual
from bsde_cli.solver.pricing.redemption import REDEMPTION_FIGURES, ending_steps, redemption_of
from bsde_cli.solver.pricing.risk import ChainRule, buckets, rho_of_pending
from bsde_cli.solver.pricing.sampling import FIRST_CHUNKS, Effort, Sampler, Samples
from bsde_cli.solver.pricing.shortfall import in_a_parameter
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.late_payments import pending
from bsde_cli.solver.simulation.random_numbers import Stream
from bsde_cli.support.tensors import Array, Tensor

# This many paths * steps * assets could be priced in the time that it takes to start and to train.
_OVERHEAD = 2**24
# A value network is checked against a price at a few spots, each with a few chunks.
_CHECKED_SPOTS, _CHUNKS_A_CHECK = 5, 8
# The funding cost is a difference on the same paths, so a share of them is enough.
_FEWEST_AT_ONE_RATE, _SHARE_AT_ONE_RATE = 12, 0.125
_SHARE_FOR_THE_FIT = 0.25  # of the paths of all Greeks, where only delta is asked for
_SHARE_FOR_THE_CURVE = 0.25  # An adjoint pass costs about three pricings.
_ROUGH_DEVIATIONS = 4  # A search takes dozens of rough prices, and none may miss.


class RoughPrice(NamedTuple):
    value: float
    error: float
    chunks: Array  # each chunk's price, for differences on common random numbers


def _delta_and_redemption(
    model: Model, blended: Blending, endings: Array | None, strategy: Strategy, paths: PricedPaths
) -> dict[str, Tensor]:
    if model.equation.process.curve:  # Its delta has paths of its own.
        return {}
    found = delta_of(model, blended, strategy, paths)
    return found if endings is None else found | redemption_of(model.equation, endings, paths)


def _beside_the_price(model: Model, grids: Sequence[Grid]) -> FurtherFigures:
    times = model.equation.contract.redemption_dates
    endings = None if times is None else ending_steps(times, grids)
    return partial(
        _delta_and_redemption, model, blending(model, grids, at_all_times=False), endings
    )


def _all_greeks(moves: Moves | None, model: Model, grids: Sequence[Grid]) -> FurtherFigures:
    if model.equation.process.curve:
        return partial(curve_greeks, model)
    policies = len(policy.schedules) if (policy := model.exercise_policy) else 1
    chain = moves and ChainRule(model.equation, moves, grids, policies)
    return partial(greeks_of, model, blending(model, grids, at_all_times=True), chain)


class Pricer:
    def __init__(self, model: Model, plan: Plan) -> None:
        self._model, self._plan = model, plan
        self._spot = model.equation.process.spots[:, None]
        self._is_by_curve = model.equation.process.curve is not None
        self._estimator = (PrimalDual if model.exercise_policy else European)(model, plan)
        self._sampler = self._sampler_of(_beside_the_price, self._estimator.grids(for_greeks=False))

    def _sampler_of(self, further: Further, grids: Sequence[Grid]) -> Sampler:
        valuation = partial(self._estimator.valuation, further)
        return Sampler(self._model, self._plan, valuation, grids, FIRST_CHUNKS)

    @cached_property
    def _for_greeks(self) -> Sampler:
        model, grids = self._model, self._estimator.grids(for_greeks=True)
        share = first_step_share(model.equation, grids[0])
        further = partial(_all_greeks, self._moves)
        return self._sampler_of(further, [e.respaced(e.graded, share) for e in grids])

    @cached_property
    def _moves(self) -> Moves | None:
        return self._plan.moves() if self._plan.moves else None

    @cached_property
    def _amplification(self) -> Amplification:
        return amplification(self._model, self._plan.seed)

    def compile(self, weights: Weights) -> None:
        like = self._strategy(weights, "upper", 0.0, self._spot, 1.0)
        if self._plan.extrapolate:
            self._sampler.compile(like)
        if self._plan.greeks == "all" or self._plan.moves or has_curve_greeks(self._model.equation):
            self._for_greeks.compile(like)

    def __call__(
        self, weights: Weights, side: str, records: Array, effort: Effort, price_alone: bool = False
    ) -> Estimate:
        estimate = self._without_pending(weights, side, records, effort, price_alone)
        estimate = with_premiums(self._with_pending(estimate, side), self._model)
        if estimate.fit_changes:
            fit_error = float(np.linalg.norm(np.abs(estimate.fit_changes).sum(0)))
            estimate = replace(estimate, fit_error=fit_error)
        return self._with_cash_delta(estimate)

    def _with_pending(self, estimate: Estimate, side: str) -> Estimate:
        """Add what was decided by today, and is not yet paid."""
        asked = self._model.equation, SIGNS[side], self._plan.dtype
        value, rho, theta, values = pending(*asked)
        more: dict[str, Any] = dict.fromkeys(("value", "learned", "bound", "low", "high"), value)
        more |= {"rho": rho, "theta": theta}
        more["funding_cost"] = value - pending(*asked, one_rate=True).value
        if values and estimate.rho_by_point and (moves := self._moves):
            by_move = rho_of_pending(self._model.equation, moves, SIGNS[side], np.array(values))
            more["rho_by_point"] = by_move[moves.of_kind("rho")]
        known = {name: each for name in more if (each := getattr(estimate, name)) is not None}
        return replace(estimate, **{n: np.add(each, more[n]).tolist() for n, each in known.items()})

    def _with_cash_delta(self, estimate: Estimate) -> Estimate:
        def in_cash(each: list[float] | None, spots: Array) -> list[float] | None:
            return (spots * each).tolist() if each else None

        if self._is_by_curve:
            per_bp = (in_cash(e, np.array(1e-4)) for e in (estimate.delta, estimate.delta_error))
            return replace(estimate, delta_per_bp=next(per_bp), delta_per_bp_error=next(per_bp))
        spots = self._spot[:, 0]
        return replace(
            estimate,
            cash_delta=in_cash(estimate.delta, spots),
            cash_delta_error=in_cash(estimate.delta_error, np.abs(spots)),
        )

    def _without_pending(
        self, weights: Weights, side: str, records: Array, effort: Effort, price_alone: bool
    ) -> Estimate:
        equation = self._model.equation
        if equation.settlement is not None:
            return self._settled(equation.settlement)
        learned, hedge = quotes.continuation(self._model, weights, side, 0, self._spot)
        loss, batch_mean = (float(records[-LAST_BATCHES:, column].mean()) for column in (0, 1))
        so_far = batch_mean if learned is None else SIGNS[side] * learned[0]
        if not self._plan.method.is_least_squares:  # Two chunks measure what the loss cannot.
            trial = self._strategy(weights, side, so_far, self._spot, 1.0)
            first = self._sampler.draw(trial, range(2), effort)
            loss = self._estimator.estimate(trial, self._sampler, first).residual_variance
        strategy = self._strategy(weights, side, so_far, self._spot, loss)
        found: dict[str, Any] = {"learned": None if learned is None else float(learned[0])}
        if not self._plan.extrapolate:
            estimate = mean_roll_back(self._model, self._plan, strategy, effort)
            return replace(estimate, delta=hedge[:, 0].tolist(), **found)

        estimate, samples = self._sampler.draw_until(
            self._estimator.tolerance(),
            lambda samples: self._estimator.estimate(strategy, self._sampler, samples),
            strategy,
            effort,
        )
        if price_alone:
            return estimate
        of_paths = self._curve_greeks if self._is_by_curve else self._spot_greeks
        found |= of_paths(strategy, estimate, samples, effort)
        if estimate.exercise_now:
            is_sure = is_well_inside(self._model, weights, side)
            found |= exercised_at_once(estimate, found, self._spot[:, 0], is_sure)
        elif equation.contract.is_american:
            today = quotes.exercise(self._model, weights, side, 0, self._spot)
            found = outside_the_region(estimate, found, float(today.value[0]))
        # At one rate the worst case within a band would be another, which is not learned.
        if equation.driver.choice and not equation.process.band:
            found |= self._funding_cost(strategy, estimate, samples, effort)
        if (times := equation.contract.redemption_dates) is not None:
            found |= {"ending_times": times.tolist()} | self._redemption(samples)
        if equation.start:
            found["learned_error"] = self._learned_error(weights, side, loss, effort)
        return replace(estimate, **found)

    def _spot_greeks(
        self, strategy: Strategy, estimate: Estimate, samples: Samples, effort: Effort
    ) -> dict[str, Any]:
        of_delta = partial(self._greeks, strategy, estimate, samples, self._sampler)
        found, asks_all = of_delta(self._deltas(samples.means["delta"])), self._plan.greeks == "all"
        if not self._amplification.is_invertible:
            return {"delta": found["delta"]}
        if asks_all or self._moves:
            chunks = self._chunks_for_greeks(estimate.paths, 1 if asks_all else _SHARE_FOR_THE_FIT)
            drawn = self._for_greeks.draw(strategy, chunks, effort).means
            of_others = partial(self._greeks, strategy, estimate, samples, self._for_greeks)
            means = {name: drawn[name] for name in GREEKS if name in drawn and asks_all}
            means |= buckets(self._moves, drawn["risk"]) if self._moves else {}
            if (refit := means.pop("delta", None)) is not None:
                more = of_others(self._deltas(refit))
                of_model = {f"model_{name}": found[name] for name in ("delta", "delta_error")}
                found = of_model | {n: np.add(each, more[n]).tolist() for n, each in found.items()}
            found |= of_others(means)
        del found["delta_sum"], found["cash_delta_sum"]
        return found

    def _deltas(self, means: Array) -> dict[str, Array]:
        in_cash = np.moveaxis(means, 2, -1) @ self._spot[:, 0]
        return {"delta": means, "delta_sum": means.sum(2), "cash_delta_sum": in_cash}

    def _curve_greeks(
        self, strategy: Strategy, estimate: Estimate, samples: Samples, effort: Effort
    ) -> dict[str, Any]:
        if not has_curve_greeks(self._model.equation):
            return {"delta_error": []}
        sampler = self._for_greeks
        found: dict[str, Any] = {}
        chunks = max(int(_SHARE_FOR_THE_CURVE * estimate.paths) // sampler.chunk, FIRST_CHUNKS)
        drawn = sampler.draw(strategy, range(chunks), effort).means
        means = {"delta": drawn["delta"], "delta_sum": drawn["delta"].sum(2)}
        means |= {"vega": drawn["vega"]} if self._plan.greeks == "all" else {}
        of_price = (estimate.strategy_error or 0) + self._estimator.rounding(0)
        chance, moved = misplaced_exercise(self._model)
        for name, each in means.items():
            limit = self._estimator.extrapolate(each, sampler.steps, samples)
            of_rules = chance * np.abs(limit.mean) if name == "vega" else moved
            error = limit.error(of_price / self._model.value_spread * np.abs(limit.mean) + of_rules)
            found |= {name: (strategy.sign * limit.mean).tolist(), f"{name}_error": error.tolist()}
        del found["delta_sum"]
        return found

    def rough(
        self, weights: Weights, side: str, guess: float, chunks: int, effort: Effort
    ) -> RoughPrice:
        """The price on the first few chunks of paths, for a hedger who begins with `guess`."""
        owed = pending(self._model.equation, SIGNS[side], self._plan.dtype).value
        if (paid := self._model.equation.settlement) is not None:
            return RoughPrice(paid + owed, 0.0, np.full(chunks, paid + owed))
        strategy = self._strategy(weights, side, SIGNS[side] * (guess - owed), self._spot, 1.0)
        samples = self._sampler.draw(strategy, range(chunks), effort)
        found = self._estimator.estimate(strategy, self._sampler, samples)
        each = self._estimator.chunk_prices(strategy, samples, self._sampler.steps).chunks
        # So few chunks say little of their own spread.
        sampling = _ROUGH_DEVIATIONS * (found.residual_variance / found.paths) ** 0.5
        error = sampling + (found.time_step_error or 0) + (found.strategy_error or 0)
        error += self._estimator.rounding(found.value)
        if found.exercise_now:
            return RoughPrice(found.value, error, np.full(chunks, found.value))
        return RoughPrice(float(each.mean()) + owed, error, each + owed)

    def shortfall(self, weights: Weights, guess: float, effort: Effort) -> float:
        """How far the value of the learned exercise policy may be from the price. It is at most
        the gap between the bounds, plus their extrapolation."""
        strategy = self._strategy(weights, "upper", guess, self._spot, 1.0)
        samples = self._sampler.draw(strategy, range(_CHUNKS_A_CHECK), effort)
        found = self._estimator.estimate(strategy, self._sampler, samples)
        of_policy = self._model.equation.contract.chooser * samples.means["primal"][:, -1, 0].mean()
        unknown = (found.strategy_error or 0) + (found.time_step_error or 0)
        return float(abs(found.value - of_policy) + unknown)

    def _funding_cost(
        self, strategy: Strategy, estimate: Estimate, samples: Samples, effort: Effort
    ) -> dict[str, float]:
        """The price, less that on the same paths if every account paid the lending rate."""
        count = max(_FEWEST_AT_ONE_RATE, int(_SHARE_AT_ONE_RATE * samples.chunks))
        at_one_rate = self._sampler.draw(
            strategy._replace(one_rate=np.array(True)), range(count), effort
        )
        funded, plain = (
            self._estimator.chunk_prices(strategy, each, self._sampler.steps)
            for each in (samples, at_one_rate)
        )
        allowance = (
            plain.bias_allowance + (estimate.strategy_error or 0) + (estimate.time_step_error or 0)
        )
        cost = Extrapolation(funded.chunks[:count] - plain.chunks, allowance)
        value, error = float(cost.mean), float(cost.error(self._estimator.rounding(0)))
        if estimate.exercise_now:
            other = self._estimator.estimate(strategy, self._sampler, at_one_rate)
            value, error = estimate.value - other.value, other.error or 0
        return {"funding_cost": value, "funding_cost_error": error}

    def _redemption(self, samples: Samples) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name in REDEMPTION_FIGURES:
            limit = self._estimator.extrapolate(samples.means[name], self._sampler.steps, samples)
            found |= {name: limit.mean.clip(0).tolist(), f"{name}_error": limit.error().tolist()}
        return found

    def _settled(self, paid: float) -> Estimate:
        """The estimate for a contract that ends at inception, and pays `paid`."""
        zeros: dict[str, Any] = {
            "delta": [0.0] * len(self._spot),
            "delta_error": [0.0] * len(self._spot),
        }
        equation = self._model.equation
        applies = dict.fromkeys(("vega_low", "vega_high"), equation.process.band is not None)
        greeks = [e for e in GREEKS if (applies | {"cega": has_cega(equation)}).get(e, True)]
        for name in greeks if self._plan.greeks == "all" else ():
            zeros |= dict.fromkeys(
                (name, f"{name}_error"), zeros["delta"] if name in BY_ASSET else 0.0
            )
        if self._moves:
            shapes = buckets(self._moves, np.zeros((1, 1, len(self._spot), len(self._moves.kinds))))
            for name, each in shapes.items():
                own = "model_delta" if name == "delta" else name
                zeros |= dict.fromkeys((own, f"{own}_error"), each[0, 0].tolist())
        none = "stderr", "residual_variance", "payoff_variance", "error", "time_step_error"
        zeros |= dict.fromkeys(
            (*none, "strategy_error", "delta_sum_error", "cash_delta_sum_error"), 0.0
        )
        return Estimate(value=paid, paths=0, **zeros)

    def _chunks_for_greeks(self, priced: int, share: float) -> range:
        """A share of as many paths as the price had, unless that would double the run's work."""
        model, sampler = self._model, self._for_greeks
        spent = priced * sum(self._sampler.steps) + _OVERHEAD / model.equation.process.state_rows
        backward_passes = len(policy.schedules) if (policy := model.exercise_policy) else 1
        affordable = spent / (sum(sampler.steps) * (1 + backward_passes))
        return range(max(int(share * min(priced, affordable)) // sampler.chunk, FIRST_CHUNKS))

    def _strategy(
        self, weights: Weights, side: str, price: float, spot: Array, loss: float
    ) -> Strategy:
        x = self._model.equation.point_at(0, spot).x
        numbers = SIGNS[side], price, x, window(self._model, loss)
        sign, so_far, x, years = (np.array(each, self._plan.dtype) for each in numbers)
        return Strategy(weights, sign, so_far, x, years, one_rate=np.array(False))

    def _greeks(
        self,
        strategy: Strategy,
        estimate: Estimate,
        of_price: Samples,
        sampler: Sampler,
        means: dict[str, Array],
    ) -> dict[str, Any]:
        """Each Greek in `means` and its error, which includes its share of the price's own bias."""
        found: dict[str, Any] = {}
        bias = (estimate.strategy_error or 0) + self._estimator.rounding(estimate.value)
        for name, each in means.items():
            limit = self._estimator.extrapolate(each, sampler.steps, of_price)
            more = in_a_parameter(of_price, estimate) * name.startswith(("vega", "rho", "cega"))
            inherited = (bias + more) * self._amplification.of_greek[name]
            value, error = strategy.sign * limit.mean, limit.error(inherited)
            found |= {name: value.tolist(), f"{name}_error": error.tolist()}
        return found

    def _learned_error(self, weights: Weights, side: str, loss: float, effort: Effort) -> float:
        """The value network's largest miss at spots spread over the start's range."""
        low, high = (end[:, None] for end in self._model.equation.start_range())
        shares = np.tile((np.arange(_CHECKED_SPOTS) + 0.5) / _CHECKED_SPOTS, (len(low), 1))
        shares = np.random.default_rng([self._plan.seed, Stream.SAMPLES]).permuted(shares, axis=1)
        spots = low + (high - low) * shares
        misses, values = [], quotes.quote(self._model, weights, side, 0, spots)[0]
        for spot, learned in zip(spots.T, values, strict=True):
            strategy = self._strategy(weights, side, SIGNS[side] * learned, spot[:, None], loss)
            samples = self._sampler.draw(strategy, range(_CHUNKS_A_CHECK), effort)
            measured = self._estimator.estimate(strategy, self._sampler, samples)
            misses.append(abs(learned - measured.value) + (measured.error or 0))
        return float(max(misses))
