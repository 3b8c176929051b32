"""The parts of results.json that describe the job, whatever came of it."""

from dataclasses import asdict
from typing import Any

from bsde_cli.job.plan import JobPlan
from bsde_cli.resolve.assumptions import assumed_values
from bsde_cli.resolve.problem import Problem
from bsde_cli.solver.pricing.estimate import Estimate


def of_the_job(problem: Problem, plan: JobPlan) -> dict[str, Any]:
    dynamics, assumed = problem.dynamics, assumed_values(problem, plan.assumed)
    fit = problem.fit
    optional = {
        "contract_today": problem.history.findings,
        "fit": fit and fit.summary(dynamics.asset_labels()),
        "unlike_spots": problem.needs_cash_deltas(),
        "is_an_equation": not problem.is_a_price(),
        "names": list(dynamics.delta_labels() or ()),
        "buckets": plan.greeks == "all" and plan.moves and problem.risk_factors.labels(),
    }
    found = {"assumed": assumed | plan.credit.assumed_recoveries()}
    return found | {name: each for name, each in optional.items() if each}


def of_a_side(estimate: Estimate) -> dict[str, Any]:
    kept = {name: value for name, value in asdict(estimate).items() if value is not None}
    return kept | {"reference": estimate.reference}
