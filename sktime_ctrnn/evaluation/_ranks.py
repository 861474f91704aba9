"""Ranking models over several data sets, after Demšar (2006)."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from .._plotting import axes_for, literal


def mean_ranks(results: pd.DataFrame) -> pd.Series:
    """Return each model's mean rank over the data sets, best first. The best rank is 1.

    Parameters
    ----------
    results : DataFrame
        From ``compare`` with several data sets, which are ranked by macro-F1 or by the mean
        absolute error. Or any table with a row for each data set and a column for each model, in
        which higher is better. Models that tie share their ranks, and one without a score is last.
    """
    return ranks_by_data_set(results).mean().sort_values(kind="stable").rename("mean_rank")


def ranks_by_data_set(results: pd.DataFrame) -> pd.DataFrame:
    """Return the ranks, with a row for each data set and a column for each model."""
    if "status" in results and results.index.nlevels != 2:
        raise ValueError("Ranks need several data sets. Give compare a dict of them.")
    scores = results
    if "status" in results:
        both = results.reindex(columns=["macro_f1", "mae"])
        scores = both["macro_f1"].fillna(-both["mae"]).unstack(sort=False)
    return scores.rank(axis=1, ascending=False, na_option="bottom")


def critical_difference(models: int, data_sets: int) -> float:
    """Return by how much two mean ranks must differ, by Nemenyi's test at 5%."""
    spread = np.sqrt(models * (models + 1) / (12 * data_sets))
    return float(stats.studentized_range.ppf(0.95, models, np.inf) * spread)


def plot_ranks(
    results: pd.DataFrame, ax: Axes | None = None, *, highlight: Collection[str] = ()
) -> Axes:
    """Draw the mean ranks. A bar joins the models that Nemenyi's test cannot tell apart at 5%.

    Parameters
    ----------
    results : DataFrame
        As for ``mean_ranks``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure, which is the result's ``figure``.
    highlight : collection of str, default=()
        Models to draw in red.
    """
    ranks, data_sets = mean_ranks(results), len(ranks_by_data_set(results))
    count = len(ranks)
    if count < 2:
        raise ValueError("A diagram of ranks needs at least two models.")
    ax, reach = axes_for(ax, 9, 1.6 + 0.15 * count), critical_difference(count, data_sets)
    bars = _bars(ranks.to_numpy(), reach)
    for row, ends in enumerate(bars):
        ax.plot(ends, [-0.5 * (row + 1)] * 2, color="k", lw=3, zorder=3)
    for place, (model, rank) in enumerate(ranks.items()):
        is_left = place < count / 2
        end, line = (1, place) if is_left else (count, count - 1 - place)
        height, colour = -0.5 * len(bars) - 1 - line, "C3" if model in highlight else "0.3"
        ax.plot([rank, rank, end], [0, height, height], color=colour, lw=1, clip_on=False)
        side = "right" if is_left else "left"
        ax.text(end, height, f" {literal(model)} {rank:.1f} ", ha=side, va="center", color=colour)
    ax.set(yticks=[], xticks=range(1, count + 1), xlim=(1, count), ylim=(None, 0))
    ax.xaxis.tick_top()
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    ax.set_title(f"Mean rank on {data_sets} data sets; critical difference {reach:.1f}")
    return ax


def _bars(ranks: np.ndarray, reach: float) -> list[tuple[float, float]]:
    """Return the ends of each widest run of sorted ranks that lie within ``reach``."""
    bars: list[tuple[float, float]] = []
    for first in ranks:
        within = ranks[(ranks >= first) & (ranks < first + reach)]
        if len(within) > 1 and (not bars or within[-1] > bars[-1][1]):
            bars.append((float(first), float(within[-1])))
    return bars
