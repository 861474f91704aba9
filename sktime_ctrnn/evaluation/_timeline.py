"""Plots over time: predictions, and cell states."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ..data import Windows
from ..estimators import fitted_model
from ._axes import axes_for, literal


def plot_timeline(
    windows: Windows, probabilities: NDArray[Any], classes: Any, ax: Axes | None = None
) -> Axes:
    """Draw each window's predicted class over time, the paler the less certain.

    Recordings are laid end to end, with a line between them.

    Parameters
    ----------
    windows : Windows
        The windows, in order of time.
    probabilities : ndarray of shape (windows, classes)
        From ``predict_proba``.
    classes : sequence
        The classifier's ``classes_``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure, which is the result's ``figure``.
    """
    ax = axes_for(ax, 10, min(1.4 + 0.35 * len(classes), 30))
    widths, unit = np.ones(len(windows)), "windows"
    breaks = np.zeros(len(windows), bool)
    if windows.start is not None:
        breaks[1:] = np.diff(windows.recording) != 0
        last = np.append(breaks[1:], True)
        widths = np.where(last, windows.end - windows.start, np.append(np.diff(windows.start), 0))
        unit = "samples" if windows.dt is None else "seconds"
    lefts = np.cumsum(widths) - widths
    best = probabilities.argmax(1)
    for row in range(len(classes)):
        chosen = best == row
        colours = np.tile(colormaps["tab10"](row % 10), (chosen.sum(), 1))
        colours[:, 3] = probabilities[chosen, row]
        spans = list(zip(lefts[chosen], widths[chosen], strict=True))
        ax.broken_barh(spans, (row - 0.4, 0.8), facecolors=colours, linewidth=0, antialiased=False)
    ax.vlines(lefts[breaks], -0.5, len(classes) - 0.5, color="0.6", linewidth=0.5)
    ax.set_yticks(range(len(classes)), [literal(label) for label in classes])
    ax.set(xlabel=unit, xlim=(0, widths.sum()), ylim=(len(classes) - 0.5, -0.5))
    return ax


def plot_states(clf: Any, window: Any, ax: Axes | None = None) -> Axes:
    """Draw each cell's state over one window, coloured from fast (dark) to slow (light).

    Parameters
    ----------
    clf : CTRNNClassifier or ResonantCTRNNClassifier
        A fitted classifier.
    window : array of shape (channels, time)
        One window.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    """
    ax = axes_for(ax)
    clock = fitted_model(clf).clock
    states = clf.states([window])[0][np.argsort(clf.tau_)]
    ax.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.9, len(states))))
    ax.plot(clock.period * np.arange(1, states.shape[1] + 1), states.T, linewidth=1)
    ax.set(xlabel="seconds" if clock.in_seconds else "samples", ylabel="cell state")
    return ax
