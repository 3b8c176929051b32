"""One side's answer."""

from dataclasses import dataclass

BY_ASSET = ("gamma", "vega", "vega_low", "vega_high")
GREEKS = (*BY_ASSET, "rho", "theta", "cega")
# These come from the moves of a plan, and have a row for each asset but for the last.
BY_MOVE = ("fit_changes", "vega_by_expiry", "rho_by_point")


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One side's answer at `dynamics.spot`: the mean rolled-back Y0 over fresh paths.

    The lower side's sign is flipped back. A field that does not apply to a run is None.

    Fields:
        value, error: the price, and a 95% half-width for sampling, time step and strategy.
        stderr, paths: its sampling error alone, and the paths behind it.
        time_step_error, strategy_error: the other two parts of `error`.
        delta, delta_error, delta_sum_error: the derivative of the price in each spot, with 95%
            half-widths for each and for their sum.
        model_delta, model_delta_error: with `dynamics.quotes`, delta with the fitted model held
            fixed, which is what the hedge trades. Delta, vega and rho then include the fit.
        fit_error, fit_changes, fit_changes_error: how far other fits that are as good move the
            price, and each one's effect through each asset.
        vega_by_expiry, rho_by_point, vega_by_expiry_error, rho_by_point_error: with
            `greeks="all"`, the buckets that `Solution.risk` labels.
        cash_delta, cash_delta_error, cash_delta_sum_error: the same, times the spots.
        delta_per_bp, delta_per_bp_error: under a model of interest rates, delta is in each point
            of the curve, and these are the same for one basis point. Vega is then one number.
        cega, cega_error: with `greeks="all"` on several assets, the derivative in a shift of all
            correlations.
        gamma, vega, rho, theta, gamma_error, vega_error, rho_error, theta_error: with
            `greeks="all"`. Gamma and vega have a number for each asset.
        vega_low, vega_high, vega_low_error, vega_high_error: under a band, the parts of vega that
            are due to each of its ends.
        funding_cost, funding_cost_error: the price, less that if every account paid the lending
            rate.
        ending_times, ending_chances, knock_in_chance, expected_life: of a note, under the measure
            that prices it.
        ending_chances_error, knock_in_chance_error, expected_life_error: theirs.
        residual_variance, payoff_variance: of one path's rolled-back Y0, and of its payments.
        tail_share: the share of the first that comes from one chunk of paths.
        learned: the learned Y0 or Yinit, if the method has one.
        unextrapolated, unextrapolated_stderr: the mean rolled-back Y0 on `time_steps` even steps,
            under the model's own drift.
        y_error, z_error: the root mean square errors along fresh paths, over those of the truth.
        learned_error: with a random start, the largest miss of Yinit at the spots checked.
        reference, reference_delta: an independent answer, where one exists.
        reference_error, reference_method: its own 95% error, and how it was found.
        reference_bound: `lower` or `upper` if it bounds the price from that side, or `neither`.
        reference_is_clean: whether it is of the price less `funding_cost`.
        bound, bound_stderr: the value of the learned policy of borrowing, and of any volatility.
        policy_gap: the price less that value, both extrapolated; about 0 if the policy is sound.
        low, high: with early exercise or an issuer's call, a 95% interval from the two bounds.
        duality_gap: how far apart those are, before sampling and extrapolation.
        rests_on: for `low` and `high`, what keeps each from being a true bound, if anything.
        exercise_now: whether the contract is worth more exercised at once.

    >>> from bsde_cli import Estimate
    >>> upper = Estimate(
    ...     value=24.07, stderr=0.01, paths=4096, delta=[0.22],
    ...     residual_variance=0.4, payoff_variance=400.0,
    ... )
    >>> upper.value, upper.reference
    (24.07, None)
    """

    value: float
    stderr: float
    delta: list[float]
    residual_variance: float
    payoff_variance: float
    paths: int
    learned: float | None = None
    error: float | None = None
    time_step_error: float | None = None
    strategy_error: float | None = None
    tail_share: float | None = None
    unextrapolated: float | None = None
    unextrapolated_stderr: float | None = None
    y_error: float | None = None
    z_error: float | None = None
    learned_error: float | None = None
    delta_error: list[float] | None = None
    delta_sum_error: float | None = None
    model_delta: list[float] | None = None
    model_delta_error: list[float] | None = None
    fit_error: float | None = None
    fit_changes: list[list[float]] | None = None
    fit_changes_error: list[list[float]] | None = None
    vega_by_expiry: list[list[float]] | None = None
    vega_by_expiry_error: list[list[float]] | None = None
    rho_by_point: list[float] | None = None
    rho_by_point_error: list[float] | None = None
    cash_delta: list[float] | None = None
    cash_delta_error: list[float] | None = None
    cash_delta_sum_error: float | None = None
    delta_per_bp: list[float] | None = None
    delta_per_bp_error: list[float] | None = None
    gamma: list[float] | None = None
    gamma_error: list[float] | None = None
    vega: list[float] | None = None
    vega_error: list[float] | None = None
    vega_low: list[float] | None = None
    vega_low_error: list[float] | None = None
    vega_high: list[float] | None = None
    vega_high_error: list[float] | None = None
    rho: float | None = None
    rho_error: float | None = None
    theta: float | None = None
    theta_error: float | None = None
    cega: float | None = None
    cega_error: float | None = None
    funding_cost: float | None = None
    funding_cost_error: float | None = None
    ending_times: list[float] | None = None
    ending_chances: list[float] | None = None
    ending_chances_error: list[float] | None = None
    knock_in_chance: float | None = None
    knock_in_chance_error: float | None = None
    expected_life: float | None = None
    expected_life_error: float | None = None
    bound: float | None = None
    bound_stderr: float | None = None
    policy_gap: float | None = None
    low: float | None = None
    high: float | None = None
    duality_gap: float | None = None
    rests_on: dict[str, list[str]] | None = None
    exercise_now: bool | None = None
    reference: float | None = None
    reference_delta: list[float] | None = None
    reference_error: float | None = None
    reference_method: str | None = None
    reference_bound: str | None = None
    reference_is_clean: bool | None = None
