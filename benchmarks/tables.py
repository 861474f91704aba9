"""Write the tables in the docs from benchmarks/results, between their marker comments."""

import re
from pathlib import Path

from markdown_tables import columns, listing, results, score, table
from paper_tables import paper_tables

ROOT = Path(__file__).parent.parent
PAGES = "docs/benchmarks.md", "docs/papers.md", "README.md"


def accuracy_tables() -> dict[str, str]:
    accuracy = results("accuracy")
    rows, headline = [], []
    for protocol, models in accuracy.items():
        for k, (name, entry) in enumerate(
            sorted(models.items(), key=lambda item: -item[1]["macro_f1"])
        ):
            continuous = (
                f"{entry['accuracy_dopri5']:.1f} / {entry['macro_f1_dopri5']:.1f}"
                if "accuracy_dopri5" in entry
                else ""
            )
            size = f"{entry['parameters']:,}" if "parameters" in entry else ""
            shown = f"**{name}**" if name.endswith("*") else name
            rows.append(
                [
                    f"`{protocol}`" * (k == 0),
                    shown.replace("***", "** (named)"),
                    score(entry),
                    score(entry, "macro_f1"),
                    continuous,
                    size,
                    f"{entry['bytes'] / 1000:,.0f}",
                ]
            )
        named = [name for name in models if name.endswith("*")]
        if named:
            best = max(
                (name for name in models if "parameters" not in models[name]),
                key=lambda name: models[name]["macro_f1"],
            )
            f1 = {name: f"{entry['macro_f1']:.1f}" for name, entry in models.items()}
            headline.append(
                [
                    f"`{protocol}`",
                    f"{f1[named[0]]} ({named[0][:-1]})",
                    f1["forest-features"],
                    f"{f1[best]} ({best})",
                ]
            )
    header = [
        "Protocol",
        "Model",
        "Accuracy",
        "Macro-F1",
        "Both under dopri5",
        "Parameters",
        "Stored kB",
    ]
    return {
        "accuracy": table(header, rows),
        "headline": table(
            [
                "Macro-F1 %",
                "Our named model",
                "Forest on features",
                "Best peer",
            ],
            headline,
        ),
    }


def tables() -> dict[str, str]:
    speed, hardware = results("speed"), results("hardware")
    return (
        accuracy_tables()
        | paper_tables()
        | {
            "general": listing("Measure", speed.pop("general")),
            "ctrnn": columns(results("ctrnn")),
            "speed": columns(speed),
            "reading": listing("Measure", results("reading")),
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
