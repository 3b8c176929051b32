import shutil

import pandas as pd
import pytest
from helpers import FORMAT_1, STRADDLE, black_scholes, problem_of, results_in, straddle

from bsde_cli import BlackScholes, Call, InputError, Linear, Note, Solution, solve
from bsde_cli.cli.composition import Composer, checked_job

SMALL = {"time_steps": 20, "training": {"batches": 200}, "evaluation": {"paths": 2**15}}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    directory = tmp_path_factory.mktemp("first") / "run"
    solve(straddle(), seed=3, **SMALL).save(directory)
    return directory


def at_spot(spot, volatility=0.3):
    return straddle(dynamics=BlackScholes(spot=spot, volatility=volatility, drift=0.05))


def test_the_same_job_is_not_trained_again(run):
    first, again = Solution.load(run), solve(straddle(), warm_start=run)
    assert len(again.history) < len(first.history) / 4
    assert again.price("upper") == pytest.approx(first.price("upper"), abs=1e-3)
    assert (again.hedge([90, 110], side="lower") == first.hedge([90, 110], side="lower")).all()
    assert again.warnings == []


@pytest.mark.parametrize("spot", [80, 110])
def test_the_error_holds_at_another_spot(run, spot):
    solution = solve(at_spot(spot), warm_start=Solution.load(run))
    for side, truth in zip(solution.sides, STRADDLE[spot][::2], strict=True):
        assert abs(solution.price(side) - truth) <= 1.5 * solution[side].error < 0.05


@pytest.mark.slow
def test_a_distant_problem_is_trained_until_it_is_as_good(run):
    problem = at_spot(100, volatility=0.8).model_copy(update={"generator": Linear(rate=0.03)})
    warm, cold = solve(problem, warm_start=run), solve(problem, seed=3, **SMALL)
    truth = sum(black_scholes(kind, 100, 100, 1, 0.8, 0.03) for kind in ("call", "put"))
    assert abs(warm.price() - truth) <= 1.5 * warm["upper"].error < 3 * cold["upper"].error


@pytest.mark.slow
def test_a_ladder_shares_its_random_numbers(run, command):
    ladder = "dynamics.spot=99.9,100.1", "side=upper", "plots=false", "hydra.sweep.dir=ladder"
    assert command("bsde-run", "-m", f"warm_start={run}", *ladder)[0] == 0
    down, up = pd.read_csv("ladder/summary.csv")["value"]
    assert (up - down) / 0.2 == pytest.approx(STRADDLE[100][1], abs=0.005)


def test_the_new_run_needs_the_old_one_no_longer(run, command):
    shutil.copytree(run, "old")
    arguments = "warm_start=old", "payoff.strike=101", "plots=false", "hydra.run.dir=new"
    assert command("bsde-run", *arguments)[0] == 0
    shutil.rmtree("old")
    assert Solution.load("new").price("lower") == results_in("new")["y0"]["lower"]["value"]


def test_a_run_of_the_first_release_is_a_start_too():
    old = Solution.load(FORMAT_1 / "random_start")
    new = solve(old.problem, warm_start=old)
    assert new.price("upper") == pytest.approx(old.price("upper"), abs=4 * old["upper"].stderr)


def test_the_job_is_the_runs_with_the_overrides_on_top(run):
    job = checked_job(Composer().compose([f"warm_start={run}", "dynamics.spot=90"]))
    assert job.problem == at_spot(90)
    assert (job.plan.seed, job.plan.time_steps, job.plan.paths) == (3, 20, 2**15)
    assert problem_of(f"warm_start={run} generator=linear").generator == Linear(rate=0.03)


def test_a_table_goes_before_the_runs_figures(run, tmp_path):
    (tmp_path / "today.csv").write_text("name,spot\nA,97\n")
    dynamics = problem_of(f"warm_start={run} dynamics.table={tmp_path / 'today.csv'}").dynamics
    assert (dynamics.each("spot").tolist(), dynamics.volatility) == ([97], 0.3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_note_keeps_its_levels_and_dates_while_the_market_moves(tmp_path):
    note = straddle(
        dynamics=BlackScholes(spot=50, volatility=0.2, names=["${A}"]),
        payoff=Note(maturity="2028-01-01", dates=1, coupon=0.02),
        generator=Linear(rate=0.03),
        valuation_date="2027-01-01",
    )
    tiny = {"time_steps": 4, "training": {"batches": 1}, "evaluation": {"paths": 256}}
    solve(note, **tiny).save(tmp_path)
    moves = "dynamics.spot=40 generator.rate=0.05 valuation_date=2027-07-01"
    moved = problem_of(f"warm_start={tmp_path} {moves}")
    assert (moved.payoff.initial_levels, moved.payoff.maturity) == ((50,), 184 / 365)
    assert (moved.dynamics.drift, moved.dynamics.names) == (0.05, ("${A}",))


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (straddle(payoff=Call(strike=100, maturity=1)), {}, r"payoff \(Straddle there, Call here"),
        (at_spot([100, 100]), {}, r"dynamics\.dim \(1 there, 2 here\)"),
        (straddle(), {"network": "per_step"}, r"network\.kind"),
        (straddle(), {"method": "backward_learned_y0"}, "other inputs or outputs.*method"),
    ],
)
def test_another_structure_is_refused_with_what_differs(run, problem, settings, message):
    with pytest.raises(InputError, match=message):
        solve(problem, warm_start=run, **settings)


def test_the_command_refuses_before_it_writes(run, command, tmp_path):
    status, _, logged = command("bsde-run", f"warm_start={run}", "payoff=call")
    assert (status, "Straddle there, Call here" in logged) == (2, True)
    status, _, logged = command("bsde-run", "warm_start=nowhere")
    assert (status, "warm_start: nowhere is not a finished run" in logged) == (2, True)
    assert not list(tmp_path.iterdir())
