"""Our batched Muon against torch's, and as the CTRNN's default."""

import numpy as np
import pytest
import torch
from helpers import waves
from numpy.testing import assert_array_equal
from skorch.callbacks import Freezer
from torch.testing import assert_close

from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.training._muon import Muon


@pytest.mark.parametrize("width", [10, 100])
def test_steps_equal_torchs_muon_and_adam(width):
    rng = np.random.default_rng(0)
    shapes = (16, 16), (16, 3), (6, width), (4, 3, 5), (7,)
    ours = [torch.zeros(shape, requires_grad=True) for shape in shapes]
    theirs = [p.detach().clone().flatten(min(p.ndim - 1, 1)).requires_grad_() for p in ours]
    optimizers = (
        Muon(ours, 0.1, 0.95),
        torch.optim.Muon(theirs[:-1], 0.1, weight_decay=0, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(theirs[-1:], 0.1),
    )
    for _ in range(4):
        for a, b in zip(ours, theirs, strict=True):
            a.grad = torch.from_numpy(rng.standard_normal(a.shape, np.float32))
            b.grad = a.grad.clone().view_as(b)
        for optimizer in optimizers:
            optimizer.step()
    for a, b in zip(ours, theirs, strict=True):
        # torch works in bfloat16.
        assert (a.view_as(b) - b).norm() < 0.04 * b.norm()


def test_a_matrix_frozen_midway_stays_put():
    class Watch(Freezer):
        def on_epoch_begin(self, net, **kwargs):
            super().on_epoch_begin(net, **kwargs)
            seen.append(net.module_.stacks[0].recurrent.detach().clone())

    seen = []
    callbacks = [Watch("*.recurrent", at=2)]
    CTRNNClassifier(num_epochs=3, callbacks=callbacks, random_state=0).fit(*waves())
    assert not seen[0].equal(seen[1])
    assert_close(seen[1], seen[2], atol=0, rtol=0)


@pytest.mark.parametrize("cells", [64, 96])
def test_a_default_fit_does_not_depend_on_the_thread_count(cells):
    X, y = waves()
    results, before = [], torch.get_num_threads()
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            results.append(CTRNNClassifier(cells, num_epochs=2, random_state=0).fit(X, y).tau_)
    finally:
        torch.set_num_threads(before)
    assert_array_equal(*results)


def test_the_paper_trains_with_adam():
    assert CTRNNClassifier.from_paper("g-ctrnn").optimizer == "adam"
