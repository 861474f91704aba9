"""Write the tables in the docs from benchmarks/results, between their marker comments."""

import re
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
from markdown_tables import columns, listing, results, rows_of, score, stored_fits, table
from paper_tables import paper_tables
from protocols import FIVE

from sktime_ctrnn.evaluation._differences import paired_interval

ROOT = Path(__file__).parent.parent
PAGES = "docs/benchmarks.md", "docs/papers.md", "README.md"
PEERS = {"forest-features": "Forest", "svm-features": "SVM", "minirocket": "MiniRocket"}


def by_protocol(figures: dict[str, dict[str, float]]) -> str:
    """Show one column for each model, and end with the means."""
    rows = [[f"`{p}`", *(f"{column[p]:.1f}" for column in figures.values())] for p in FIVE]
    means = [f"**{mean(column[p] for p in FIVE):.1f}**" for column in figures.values()]
    return table(["", *figures], [*rows, ["**mean**", *means]])


def untuned_tables() -> dict[str, str]:
    untuned, accuracy = results("untuned"), results("accuracy")
    ours = {"Resonant CTRNN": untuned["resonant-ctrnn"], "CTRNN": untuned["ctrnn"]}
    scores = {title: {p: rows[p]["macro_f1"] for p in FIVE} for title, rows in ours.items()}
    scores |= {
        title: {p: accuracy[p][name]["macro_f1"] for p in FIVE} for name, title in PEERS.items()
    }
    losses = {
        f"{title}, {cause}": {p: rows[p][key] for p in FIVE}
        for title, rows in ours.items()
        for key, cause in (("dopri5_loss", "dopri5"), ("chip_loss", "mean chip"))
    }
    return {
        "untuned": by_protocol(scores),
        "losses": by_protocol(losses),
        "fit-seconds": columns({f"`{p}`": times for p, times in untuned["seconds"].items()}),
    }


def differences_table(prefix: str) -> str:
    """Set the models of one table against its resonant CTRNN, over all seeds that have run."""
    fits: dict[tuple[str, str], dict[int, dict[int, Any]]] = {}
    for fit in stored_fits():
        seeds = fits.setdefault((fit["model"], fit["protocol"]), {})
        seeds.setdefault(fit["seed"], {})[fit["fold"]] = fit["counts"]
    reference = "equal/resonant-ctrnn" if prefix == "equal" else "resonant-ctrnn"

    def cell(name: str, protocol: str) -> str:
        pair, folds = [], 5 if protocol == "wisdm-subjects" else 1
        for model in (name, reference):
            whole = [s for s in fits.get((model, protocol), {}).values() if len(s) == folds]
            if not whole:
                return "not run"
            pair.append(np.mean([np.concatenate([s[k] for k in range(folds)]) for s in whole], 0))
        found = paired_interval([(pair[0], pair[1])])
        points = "{:+.1f} ({:+.1f} to {:+.1f})".format(*(100 * value for value in found))
        return f"{points}, {found.verdict.split()[0]}"

    names = dict.fromkeys(n for n, _ in fits if n.rpartition("/")[0] == prefix and n != reference)
    shown = [protocol for protocol in FIVE if (reference, protocol) in fits]
    rows = ([n.rpartition("/")[2], *(cell(n, protocol) for protocol in shown)] for n in names)
    return table(["", *(f"`{protocol}`" for protocol in shown)], rows)


def accuracy_table() -> str:
    rows = []
    for protocol, models in results("accuracy").items():
        ranked = sorted(models.items(), key=lambda item: -item[1]["macro_f1"])
        for rank, (name, entry) in enumerate(ranked):
            continuous = (
                f"{entry['accuracy_dopri5']:.1f} / {entry['macro_f1_dopri5']:.1f}"
                if "accuracy_dopri5" in entry
                else ""
            )
            rows.append(
                [
                    "" if rank else f"`{protocol}`",
                    f"**{name[:-1]}** (named)" if name.endswith("*") else name,
                    score(entry),
                    score(entry, "macro_f1"),
                    continuous,
                    f"{entry['parameters']:,}" if "parameters" in entry else "",
                    f"{entry['bytes'] / 1000:,.0f}",
                ]
            )
    header = ["Accuracy", "Macro-F1", "Both under dopri5", "Parameters", "Stored kB"]
    return table(["Protocol", "Model", *header], rows)


def tables() -> dict[str, str]:
    speed, hardware = results("speed"), results("hardware")
    monitoring, firmware = results("monitoring"), results("firmware")
    board, waiting = results("board"), results("waiting")
    return (
        untuned_tables()
        | paper_tables()
        | {
            "accuracy": accuracy_table(),
            "differences": differences_table(""),
            "equal-effort": differences_table("equal"),
            "ablation": differences_table("ablation"),
            "general": listing("Measure", speed.pop("general")),
            "steadiness": rows_of(results("steadiness")),
            "speed": columns(speed),
            "reading": listing("Measure", results("reading")),
            "wrong-input": rows_of(results("wrong_input")),
            "falls": columns(monitoring["falls"]),
            "falls-at-3": columns(monitoring["falls_at_3"]),
            "board-search": rows_of(board["search"]),
            "boards": columns({"Worked board": board["worked"], "Default": board["default"]}),
            "power": rows_of(board["power"]),
            "transistors": rows_of(board["transistors"]),
            "mems": rows_of(results("mems")),
            **{part.replace("_", "-"): rows_of(rows) for part, rows in waiting.items()},
            "activities": listing("Measure", monitoring["activities"]),
            "fine-tuning": listing("Measure", monitoring["fine_tuning"]),
            "novelty": rows_of(monitoring["novelty"]),
            "integer-agreement": columns(firmware["agreement"]),
            "cortex-m0": columns(firmware["chips"]),
            "instructions": rows_of(firmware["estimates"]),
            "emlearn": rows_of(firmware["forests"]),
            "chips": columns(hardware["chips"]),
            "exports": listing("Measure", hardware["exports"]),
            "sample-rates": listing("Accuracy on `uci-har`", hardware["rates"]),
        }
    )


def updated(page: str) -> str:
    made = tables()
    return re.sub(
        r"(<!-- table: (\S+) -->\n).*?(<!-- end -->)",
        lambda m: f"{m[1]}\n{made[m[2]]}\n{m[3]}",
        (ROOT / page).read_text(),
        flags=re.S,
    )


if __name__ == "__main__":
    for page in PAGES:
        (ROOT / page).write_text(updated(page))
