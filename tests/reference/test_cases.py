import pytest
from cases import CASES, problem_of

from bsde_cli.reference.lookup import find_reference

WITHOUT = ("arithmetic", "note_with_memory", "heston_american")


@pytest.mark.parametrize("name", CASES)
def test_each_reference_agrees_with_a_price_from_elsewhere(name):
    overrides, prices = CASES[name]
    found = find_reference(problem_of(overrides), ("upper", "lower")[len(prices) - 1])
    assert (found and found.value) == (
        None if name in WITHOUT else pytest.approx(prices[-1], abs=4e-4)
    )
