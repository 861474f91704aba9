"""Draw a comparison: mean ranks with their critical difference, and score against size."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from comparison_tables import OURS, TITLES, Comparison, critical_difference
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from protocols import SUITE, TWENTY


def colour(model: str) -> str:
    return "C3" if model in (OURS, "ctrnn") else "0.3"


def draw_ranks(ax: Axes, ranks: pd.Series, tasks: int) -> None:
    """Join by a bar the models that the test cannot tell apart."""
    ranks, reach = ranks.sort_values(), critical_difference(len(ranks), tasks)
    for place, (model, rank) in enumerate(ranks.items()):
        is_left = place < len(ranks) / 2
        end, depth = (1, place) if is_left else (len(ranks), len(ranks) - 1 - place)
        ax.plot([rank, rank, end], [0, -3 - depth, -3 - depth], color=colour(model), lw=1)
        title, side = f" {TITLES.get(model, model)} {rank:.1f} ", "right" if is_left else "left"
        ax.text(end, -3 - depth, title, ha=side, va="center", color=colour(model))
    groups = {ranks[ranks < rank + reach].max(): rank for rank in ranks[::-1]}
    for row, (last, first) in enumerate(sorted(groups.items())):
        ax.plot([first, last], [-0.5 - 0.5 * row] * 2, color="k", lw=3)
    ax.set(yticks=[], xticks=range(1, len(ranks) + 1), xlim=(1, len(ranks)), ylim=(None, 0))
    ax.xaxis.tick_top()
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    ax.set_title(f"Mean rank on {tasks} tasks; critical difference {reach:.1f}")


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
    draw_ranks(top.subplots(), found.ranks(tasks, models), len(tasks))
    scores = found.means("score", scored, models).mean()
    kilobytes = found.means("bytes", scored, models).median().dropna() / 1000
    draw_sizes(bottom.subplots(), scores, kilobytes, len(scored))
    return figure


if __name__ == "__main__":
    path = Path(__file__).parent.parent / "docs" / "accuracy.png"
    picture(Comparison(), TWENTY, SUITE, [*TITLES]).savefig(path, dpi=100)
