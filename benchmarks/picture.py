"""Draw a comparison: mean ranks with their critical difference, and score against size."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from comparison_tables import OURS, TITLES, Comparison
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from protocols import SUITE, TWENTY

from sktime_ctrnn.evaluation import plot_ranks

NETWORKS = OURS, "ctrnn"


def colour(model: str) -> str:
    return "C3" if model in NETWORKS else "0.3"


def draw_sizes(ax: Axes, scores: pd.Series, kilobytes: pd.Series, tasks: int) -> None:
    """Plot each model's score against its stored size."""
    for model, size in kilobytes.items():
        ax.plot(size, scores[model], "o", color=colour(model))
        ax.annotate(
            TITLES.get(model, model),
            xy=(size, scores[model]),
            xytext=(0, 5),
            textcoords="offset points",
            color=colour(model),
            ha="center",
        )
    ax.set(xscale="log", xlabel="median stored size (kB)")
    ax.set_ylabel(f"mean macro-F1 on {tasks} sets (%)")
    ax.margins(0.12)
    ax.grid(alpha=0.25)


def picture(
    found: Comparison, tasks: Sequence[str], scored: Sequence[str], models: Sequence[str]
) -> Figure:
    """Rank the models on ``tasks``, and plot their mean macro-F1 on ``scored``."""
    figure = Figure((9, 6.2), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(2, 3))
    merits = -found.means("loss", tasks, models).rename(columns=TITLES)
    plot_ranks(merits, top.subplots(), highlight=[TITLES[model] for model in NETWORKS])
    scores = found.means("score", scored, models).mean()
    kilobytes = found.means("bytes", scored, models).median().dropna() / 1000
    draw_sizes(bottom.subplots(), scores, kilobytes, len(scored))
    return figure


if __name__ == "__main__":
    path = Path(__file__).parent.parent / "docs" / "accuracy.png"
    picture(Comparison(), TWENTY, SUITE, [*TITLES]).savefig(path, dpi=100)
