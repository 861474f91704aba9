"""Timelines hide nothing, and invent nothing."""

import numpy as np
import pandas as pd
from logs import day
from matplotlib.backends.backend_agg import FigureCanvasAgg

from sktime_ctrnn.data import read_recordings, sliding_windows
from sktime_ctrnn.evaluation import plot_segments, plot_timeline


def painted(ax, row):
    """Tell which pixels along a height of the plot have ink."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    image = np.asarray(canvas.buffer_rgba())[::-1, :, :3]
    (left, y), (right, _) = ax.transData.transform([(x, row) for x in ax.get_xlim()]).astype(int)
    return image[y, left + 3 : right - 3].min(1) < 200


def count_runs(flags):
    return np.count_nonzero(np.diff(flags.astype(int), prepend=0) == 1)


def test_no_event_is_too_short_to_be_seen():
    starts = np.arange(1, 95) * 1000.0 + np.random.default_rng(0).uniform(0, 300, 94)
    falls = pd.DataFrame({"start": starts, "end": starts + 0.5, "label": "fall"})
    rest = pd.DataFrame({"start": [0], "end": [96_000], "label": "other"})
    ax = plot_segments(pd.concat([falls, rest]).assign(recording=0, confidence=0.9))
    assert count_runs(painted(ax, 0)) == 94


def test_unread_time_is_blank_and_the_truth_is_shown():
    recordings = read_recordings(day(0, 0))
    windows = sliding_windows(recordings, "2s", "6s", min_purity=None)
    ax = plot_timeline(windows, np.ones((len(windows), 1)), ["sit"], truth=recordings)
    assert abs(painted(ax, -0.15).mean() - 1 / 3) < 0.05
    rows = [label.get_text() for label in ax.get_yticklabels()]
    assert count_runs(painted(ax, rows.index("fall") + 0.25)) == 3
