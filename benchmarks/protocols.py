"""The evaluation protocols: which windows are cut from each public set, and which are tested."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def wisdm_paper(data_dir: Path) -> tuple[np.ndarray, ...]:
    """Return X and y of the training part, then of the test part."""
    blocks = np.load(data_dir / "wisdm_v1_1" / "blocks128.npz")
    whole = ~np.isnan(blocks["X"]).any((1, 2))
    cut = sliding_window_view(blocks["X"][whole], 50, axis=2)[:, :, ::13].swapaxes(1, 2)
    X, y = cut.reshape(-1, 3, 50), np.repeat(blocks["y"][whole], cut.shape[1])
    test, train = np.split(np.random.default_rng(0).permutation(len(X)), [round(0.1 * len(X))])
    return X[train], y[train], X[test], y[test]
