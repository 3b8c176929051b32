"""A program written against release 0.1.0: every documented name, argument and key."""

import inspect

import numpy as np
import pytest
import tensorflow as tf
from helpers import black_scholes
from test_names_shared import (
    assert_keys_reach_the_job,
    assert_options_give_jobs,
    assert_takes,
    exported_among,
)

from bsde_cli import (
    CEV,
    BlackScholes,
    Brownian,
    Call,
    DifferentialRates,
    DivergedError,
    Dynamics,
    Estimate,
    Evaluation,
    Generator,
    InputError,
    Leg,
    Linear,
    Network,
    Payoff,
    Portfolio,
    Problem,
    Put,
    Solution,
    State,
    Straddle,
    Training,
    UniformStart,
    Zero,
    equations,
    solve,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OPTIONS = {
    "dynamics": "black_scholes brownian cev",
    "payoff": "straddle call put call_combo allen_cahn burgers hjb quadratic_gradient "
    "reaction_diffusion",
    "generator": "differential_rates linear zero hjb default_risk allen_cahn burgers "
    "quadratic_gradient reaction_diffusion",
    "method": "forward backward_batch_variance backward_exact backward_taylor backward_learned_y0 "
    "backward_blended_y0 backward_network backward_intermediate backward_staged",
    "network": "auto shared per_step symmetric",
    "start": "auto fixed",
    "experiment": "straddle_forward straddle_random_forward call_combo_d100 hjb_d100 burgers_d50 "
    "allen_cahn_d100 default_risk_d100 quadratic_gradient_d100 reaction_diffusion_d100 "
    + " ".join(
        f"{contract}_{method}_{step}"
        for contract in ("straddle", "call_combo")
        for method in ("batch_variance", "learned_y0", "random")
        for step in ("exact", "taylor")
    ),
}

# Choices of files, then keys. Each key must reach the job under its own name.
KEYS = {
    "payoff=call": "payoff.strike=90 payoff.maturity=2 payoff.underlying=min dynamics.dim=2 "
    "dynamics.spot=[90,95] dynamics.volatility=0.1 dynamics.drift=0.01 dynamics.dividend=0.02 "
    "dynamics.correlation=0.5 dynamics.scheme=euler generator.lending_rate=0.01 "
    "generator.borrowing_rate=[[0,0.02],[1,0.03]] step=taylor side=lower precision=high "
    "time_steps=12 seed=3 dtype=float64 network.kind=per_step network.hidden=[4] "
    "network.activation=tanh training.batches=7 training.batch_size=9 training.learning_rate=0.1 "
    "evaluation.paths=999 evaluation.tolerance=0.5",
    "payoff=portfolio dynamics=cev generator=linear method=backward_blended_y0": "payoff.legs="
    "[{kind:put,strike:1,quantity:2}] dynamics.elasticity=0.7 generator.rate=0.1 method.weight=0.3",
    "method=backward_staged start=uniform generator=default_risk": "method.stages=2 start.low=80 "
    "start.high=130 generator.rate=0.1 generator.recovery=0.1 generator.high_intensity=0.3 "
    "generator.low_intensity=0.1 generator.distressed_value=1 generator.safe_value=2",
    "method=backward_intermediate generator=hjb dynamics=brownian payoff=hjb": "method.dates=[0.5] "
    "generator.strength=2 dynamics.drift=1 start.kind=fixed",
    "generator=quadratic_gradient": "generator.horizon=3",
    "generator=reaction_diffusion": "generator.horizon=3 payoff._target_=bsde_cli.Put",
}


def test_the_names_are_exported_and_the_errors_keep_their_bases():
    assert len(exported_among(globals())) == 25
    assert issubclass(InputError, ValueError)
    assert issubclass(DivergedError, RuntimeError)
    assert {"t", "dt", "x", "delta", "z", "carry"} <= set(State._fields)
    assert list(inspect.signature(Solution.hedge).parameters)[:4] == [
        *("self", "spots", "time", "side")
    ]


@pytest.mark.parametrize("group", OPTIONS)
def test_every_option_gives_a_job(group):
    assert_options_give_jobs(group, OPTIONS[group])


@pytest.mark.parametrize("choices", KEYS)
def test_every_key_reaches_the_job(choices):
    assert_keys_reach_the_job(choices, KEYS[choices])


def test_generators_keep_their_arguments():
    assert_takes(DifferentialRates, lending_rate=0.1, borrowing_rate=0.2)
    assert_takes(Linear, rate=0.1)
    assert Zero().value(None, tf.ones((1, 1))).numpy().item() == 0
    assert_takes(equations.HJB, strength=2)
    assert_takes(equations.DefaultRisk, rate=0.1, recovery=1)


def test_built_in_parts_keep_their_arguments_and_formulas():
    x = tf.constant([[[90.0]], [[120.0]]])
    terms = {"strike": 100, "maturity": 1, "underlying": "min"}
    legs = [Leg(kind="digital_put", strike=100, quantity=3)]
    payoffs = Call(**terms), Put(**terms), Straddle(**terms), Portfolio(legs=legs, maturity=1)
    assert [payoff.value(x).numpy().item() for payoff in payoffs] == [0, 10, 10, 0]

    shared = {"dim": 2, "spot": 100, "volatility": 0.2, "drift": 0.1, "correlation": 0.5}
    markets = (
        BlackScholes(**shared, dividend=0.01, scheme="exact"),
        CEV(**shared, dividend=0.01, scheme="euler", elasticity=1),
        Brownian(**shared, scheme="euler"),
    )
    found = [np.ravel(each.diffusion_at(0.0, x))[0] for each in markets]
    assert found == pytest.approx([18, 18, 0.2])


class Lognormal(Dynamics):
    volatility: float = 0.2

    def drift_at(self, t, x):
        return 0.05 * x

    def diffusion_at(self, t, x):
        return self.volatility * x


class Capped(Payoff):
    size: float
    cap: float
    strike: float

    def value(self, x):
        return self.size * tf.clip_by_value(x[0] - self.strike, 0, self.cap)


class Discounting(Generator):
    def condense(self, state: State):
        return state.holdings[0] * 0 + 0.05

    def value(self, state, y):
        return -state * y

    def implicit_change(self, state, y_next, gain, dt):
        return (y_next - gain) * tf.exp(tf.cast(-0.05 * dt, gain.dtype)) - y_next


@pytest.mark.slow
def test_a_users_own_parts_through_every_argument_of_solve(tmp_path):
    problem = Problem(
        dynamics=Lognormal(dim=1, spot=100, correlation=0),
        payoff=Capped(maturity=1, size=2, cap=20, strike=95),
        generator=Discounting(),
        start=UniformStart(low=90, high=110),
    )
    solve(
        problem,
        method={"name": "backward_intermediate", "dates": [0.5]},
        step="exact",
        side="both",
        precision="standard",
        time_steps=20,
        seed=1,
        dtype="float64",
        network=Network(kind="shared", hidden=[8, 8], activation="elu"),
        training=Training(batches=300, batch_size=128, learning_rate=0.02),
        evaluation=Evaluation(paths=2**15, tolerance=None),
    ).save(directory=tmp_path)
    solution = Solution.load(directory=tmp_path)
    calls = [black_scholes("call", 100, strike, 1, 0.2, 0.05) for strike in (95, 115)]
    estimate = solution["upper"]
    assert isinstance(estimate, Estimate)
    assert estimate.value == pytest.approx(2 * (calls[0] - calls[1]), abs=0.1)
    assert (solution.sides, solution.problem) == (("upper", "lower"), problem)
    assert solution.price(side="lower") == pytest.approx(estimate.value, abs=4 * estimate.stderr)
    hedge = solution.hedge(spots=[100], time=0, side="upper")
    assert hedge[0] == pytest.approx(estimate.delta, abs=0.03)
    quotes = solution.quote(spots=[100], time=0.5)
    assert list(quotes)[:6] == ["spot", "side", "value", "delta", "cash", "extrapolated"]
    assert len(solution.history) == 600
    assert isinstance(solution.warnings, list)
