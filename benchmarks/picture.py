"""Draw the README's picture from the stored results."""

from markdown_tables import results
from matplotlib.figure import Figure
from tables import ROOT

PROTOCOLS = "wisdm-subjects", "uci-har", "utd-subjects"
OURS = {"ctrnn": "o", "cnn-attention": "s", "blstm": "^", "mlp-features": "v"}
PEERS = {"minirocket": "P", "svm": "D", "forest": "X", "knn": "p"}


def style(name: str) -> dict[str, str]:
    """Ours are red, peers on features grey, and other peers hollow."""
    if name in OURS:
        return {"marker": OURS[name], "color": "C3"}
    fill = "full" if name.endswith("-features") else "none"
    return {"marker": PEERS[name.removesuffix("-features")], "color": "0.35", "fillstyle": fill}


def main() -> None:
    figure = Figure((10.5, 3.4), layout="constrained")
    axes, legend = figure.subplots(1, len(PROTOCOLS), sharey=True), {}
    for ax, protocol in zip(axes, PROTOCOLS, strict=True):
        for marked, entry in results("accuracy")[protocol].items():
            name = marked.rstrip("*")
            (legend[name],) = ax.plot(
                entry["bytes"] / 1000, entry["macro_f1"], ls="", markersize=8, **style(name)
            )
        ax.set(xscale="log", xlabel="stored size (kB)", title=protocol)
        ax.grid(alpha=0.25)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("macro-F1 on unseen people (%)")
    names = sorted(legend, key=lambda name: (name not in OURS, name))
    figure.legend([legend[name] for name in names], names, loc="outside right", frameon=False)
    figure.savefig(ROOT / "docs" / "accuracy.png", dpi=110)


if __name__ == "__main__":
    main()
