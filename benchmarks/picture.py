"""Draw the README's picture from the stored results."""

from matplotlib.figure import Figure
from tables import ROOT, results


def main() -> None:
    figure = Figure((9, 3.4), layout="constrained")
    for ax, protocol in zip(figure.subplots(1, 2), ("uci-har", "utd-subjects"), strict=True):
        for name, entry in results("accuracy")[protocol].items():
            place = entry["bytes"] / 1000, entry["macro_f1"]
            ax.plot(*place, "o", color="C3" if "parameters" in entry else "0.5")
            offset = 0, -11 if name.startswith(("forest", "knn", "cnn")) else 5
            ax.annotate(
                name.rstrip("*"), place, offset, textcoords="offset points", size=8, ha="center"
            )
        ax.set(
            xscale="log",
            xlabel="stored size (kB)",
            ylabel="macro-F1 on unseen people (%)",
            title=protocol,
        )
        ax.margins(0.12)
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / "docs" / "accuracy.png", dpi=110)


if __name__ == "__main__":
    main()
