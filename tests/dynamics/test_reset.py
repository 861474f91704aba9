"""A cell may jump after each step, and have an output apart from its state."""

import pytest
import torch
from spiking_cell import Counter
from torch.testing import assert_close

from sktime_ctrnn.dynamics import Equation, Solver, solve

EQUATION, WEIGHTS = Equation((Counter(1, 1),)), {"input": torch.ones(1, 1)}


def test_the_charge_is_reset_and_the_output_is_pooled():
    solution = solve(EQUATION, WEIGHTS, Solver(), torch.full((1, 1, 7), 0.45), keep_states=True)
    # The charge passes 1 at 1.35, at 1.25 and at 1.15.
    assert solution.states.flatten().tolist() == [0, 0, 2, 0, 2, 0, 2]
    assert_close(solution.last["charge"], torch.tensor([[0.15]]))
    assert solution.last["y"].item() == 2
    # A spike is held over the next step, which the last one does not have.
    assert solution.mean["y"].item() == pytest.approx(4 / 7)


def test_the_reset_follows_each_step_and_not_each_sample():
    solution = solve(EQUATION, WEIGHTS, Solver(substeps=4), torch.full((1, 1, 1), 3.6))
    assert_close(solution.last["charge"], torch.tensor([[0.6]]))


def test_padding_resets_nothing_and_a_solve_goes_on_where_it_stopped():
    x = torch.full((1, 1, 7), 0.45)
    first = solve(EQUATION, WEIGHTS, Solver(), x, torch.tensor([[1.0, 1, 1, 0, 0, 0, 0]]))
    assert first.last["y"].item() == 2
    rest = solve(EQUATION, WEIGHTS, Solver(), x[:, :, 3:], start=first.last)
    assert_close(dict(rest.last), dict(solve(EQUATION, WEIGHTS, Solver(), x).last))


@pytest.mark.parametrize(
    ("solver", "message"),
    [(Solver(method="dopri5"), "needs fixed steps"), (Solver(backend="fused"), "support Counter")],
)
def test_an_engine_that_cannot_follow_a_reset_is_refused(solver, message):
    with pytest.raises(ValueError, match=message):
        solve(EQUATION, WEIGHTS, solver, torch.ones(1, 1, 3))
