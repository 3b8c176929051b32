"""A model with a factor of its own, and a recipe, each written without touching the solver."""

from functools import cached_property

import numpy as np
import pytest
from helpers import STRADDLE, problem_of, straddle

from bsde_cli import Dynamics, InputError, Payoff, Problem, Solution, Training, Zero, solve
from bsde_cli.fbsde.processes.factors import Factors
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.solver.networks.design import Techniques
from bsde_cli.solver.networks.features.general import GeneralFeatures
from bsde_cli.solver.recipes import RECIPES
from bsde_cli.solver.recipes.base import Recipe
from bsde_cli.support.tensors import tf


class VolatilityFactor(Factors):
    def vega(self, gradient):
        return gradient[1:]


class RandomVolatility(Dynamics):
    """dX = V dW and dV = η dB."""

    volatility: float
    eta: float

    def factors_at_start(self):
        return [self.volatility]

    @cached_property
    def factor_model(self):
        return VolatilityFactor()

    def volatility_of_each(self):
        return np.array([self.volatility])

    def usual_time_steps(self, maturity):
        return 12

    def drift_at(self, t, x):
        return 0.0

    def diffusion_at(self, t, x):
        return tf.stack([x[1], self.eta + 0 * x[1]])


class Square(Payoff):
    def value(self, x):
        return x[0] ** 2


@pytest.mark.slow
def test_a_model_brings_its_own_factor_defaults_and_vega():
    """The price of X² is x² + V² T + η² T² / 2."""
    market = RandomVolatility(spot=1, volatility=2, eta=0.3)
    problem = Problem(dynamics=market, payoff=Square(maturity=1), generator=Zero())
    assert make_plan(problem, JobSettings()).time_steps == 12
    found = solve(problem, greeks="all", training=Training(batches=300))["upper"]
    assert abs(found.value - (1 + 4 + 0.045)) < 1.5 * found.error < 0.01
    assert abs(found.vega[0] - 4) < 1.5 * found.vega_error[0] < 0.2


class Plain(Recipe):
    name, optimizer, prices_discounted_payments = "plain", "adam", True

    def techniques(self, problem, precision):
        return Techniques(GeneralFeatures, gamma_variate=True)

    def network(self, problem):
        return "shared"

    def batches(self, problem, precision, learns_values):
        return 400

    def batch_size(self, problem, steps):
        return 64

    def high_precision_tolerance(self, problem):
        return 1e-4


def test_a_recipe_needs_only_an_entry_in_the_registry(monkeypatch, tmp_path):
    with pytest.raises(InputError, match=r"training\.recipe: unknown 'plain'"):
        Training(recipe="plain")
    monkeypatch.setitem(RECIPES, "plain", Plain())
    solution = solve(straddle(), side="upper", time_steps=20, training=Training(recipe="plain"))
    assert len(solution.history) == 400
    assert abs(solution.price() - STRADDLE[100][0]) < 1.5 * solution["upper"].error < 0.1
    solution.save(tmp_path)
    assert Solution.load(tmp_path).hedge([100]) == pytest.approx(solution.hedge([100]))


@pytest.mark.parametrize("overrides", ["experiment=worst_of_note", "dynamics=heston"])
def test_a_recipe_that_is_not_followed_is_reported(overrides):
    settings = JobSettings(training=Training(recipe="paper"))
    plan = make_plan(problem_of(overrides), settings)
    assert plan.recipe.name == "tuned"
    assert "training.recipe=paper" in plan.cautions[0]
    assert make_plan(straddle(), settings).cautions == ()
