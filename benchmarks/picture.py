"""Draw the docs' pictures from the stored results."""

from markdown_tables import results
from matplotlib.figure import Figure
from protocols import FIVE
from tables import ROOT

OURS = {"resonant-ctrnn": "o", "ctrnn": "s"}
PEERS = {"minirocket": "P", "svm": "D", "forest": "X", "knn": "p"}


def style(name: str) -> dict[str, str]:
    """Ours are red, peers on features grey, and other peers hollow."""
    if name in OURS:
        return {"marker": OURS[name], "color": "C3"}
    fill = "full" if name.endswith("-features") else "none"
    return {"marker": PEERS[name.removesuffix("-features")], "color": "0.35", "fillstyle": fill}


def accuracy() -> Figure:
    figure, untuned = Figure((12, 3.2), layout="constrained"), results("untuned")
    axes, legend = figure.subplots(1, len(FIVE), sharey=True, sharex=True), {}
    for ax, protocol in zip(axes, FIVE, strict=True):
        rows = {
            name: untuned[name][protocol] | {"bytes": untuned["bytes"][name][protocol]}
            for name in OURS
        }
        tested = results("accuracy")[protocol]
        rows |= {name: tested[name] for name in tested if name.removesuffix("-features") in PEERS}
        for name, row in rows.items():
            place = row["bytes"] / 1000, max(row["macro_f1"], 51)
            (legend[name],) = ax.plot(*place, ls="", markersize=7, **style(name))
        ax.set(xscale="log", xlabel="stored size (kB)", title=protocol, ylim=(49, 100))
        ax.grid(alpha=0.25)
    axes[0].set_ylabel("macro-F1 (%), untuned\n(lower scores are drawn at 51)")
    figure.legend(legend.values(), legend.keys(), loc="outside right", frameon=False)
    return figure


def power() -> Figure:
    figure, rows = Figure((7, 3.2), layout="constrained"), results("board")["power"].values()
    ax = figure.subplots()
    for build, marker in (
        ("subthreshold chip", "^"),
        ("microcontroller", "s"),
        ("op-amp board", "o"),
    ):
        points = [(row[f"{build}, µW"], row["macro-F1"]) for row in rows]
        ax.plot(*zip(*points, strict=True), marker, label=build)
    ax.set(xscale="log", xlabel="estimated power of the network (µW)", ylabel="macro-F1 (%)")
    ax.grid(alpha=0.25)
    figure.legend(loc="outside right", frameon=False)
    return figure


if __name__ == "__main__":
    for draw in (accuracy, power):
        draw().savefig(ROOT / "docs" / f"{draw.__name__}.png", dpi=110)
