"""Draw the docs' pictures from the stored results."""

from comparison_tables import figure as stored
from comparison_tables import has_run
from markdown_tables import results
from matplotlib.figure import Figure
from protocols import FIVE
from tables import ROOT

OURS = {
    "resonant-ctrnn": "*",
    "ctrnn": "o",
    "rnn": "v",
    "blstm": "^",
    "cnn-attention": "s",
    "mlp-features": "d",
}
PEERS = {
    "minirocket-10000": "P",
    "multirocket-hydra": "h",
    "quant": "<",
    "svm-features": "D",
    "forest-features": "X",
    "knn-features": "p",
    "echo-state": ">",
}


def style(name: str) -> dict[str, str | int]:
    """Ours are red, the peers grey, and the model to pick stands out."""
    if name == "resonant-ctrnn":
        return {"marker": OURS[name], "color": "C3", "markersize": 14}
    color = "C3" if name in OURS else "0.35"
    return {"marker": (OURS | PEERS)[name], "color": color, "markersize": 7, "fillstyle": "none"}


def accuracy() -> Figure:
    figure = Figure((12, 3.4), layout="constrained")
    axes, legend = figure.subplots(1, len(FIVE), sharey=True, sharex=True), {}
    for name in OURS | PEERS:
        for ax, protocol in zip(axes, FIVE, strict=True):
            if has_run(name, [protocol]):
                place = stored(name, protocol, "bytes") / 1000, stored(name, protocol)
                (legend[name],) = ax.plot(*place, ls="", **style(name))
    for ax, protocol in zip(axes, FIVE, strict=True):
        ax.set(xscale="log", xlabel="stored size (kB)", title=protocol)
        ax.grid(alpha=0.25)
    axes[0].set_ylabel("macro-F1 (%), untuned")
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
