"""A board's documents: its list of parts to order from, and its block diagram."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._parts import OpAmps, Part
from ._rows import SignalFlow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Larger ceramics lose capacitance with voltage, and so serve only to decouple.
_LARGEST_C0G = 100e-9


def parts_list(parts: Sequence[Part], settings: OpAmps) -> pd.DataFrame:
    """Group like parts, and say what each must be."""
    groups = defaultdict(list)
    for part in parts:
        groups[part.kind, part.value, part.block == "decoupling"].append(part.reference)
    rows = [
        {
            "part": kind,
            "value": np.nan,
            "unit": "",
            "quantity": len(own),
            "references": " ".join(own),
            "package": "",
            "tolerance": np.nan,
            "dielectric": "",
            "part_number": "",
        }
        | _specification(kind, value, decouples, settings)
        for (kind, value, decouples), own in sorted(groups.items())
    ]
    return pd.DataFrame(rows)


def _specification(kind: str, value: float, decouples: bool, settings: OpAmps) -> dict[str, object]:
    if kind == "resistor":
        tolerance = settings.resistor_tolerance
        return {"value": value, "unit": "ohm", "package": "0603", "tolerance": tolerance}
    if kind == "capacitor":
        dielectric, package = ("C0G", "1206") if value <= _LARGEST_C0G else ("film", "leaded")
        tolerance = settings.capacitor_tolerance
        if decouples:
            dielectric, package, tolerance = "X7R", "0805", 0.2
        return {
            "value": value,
            "unit": "F",
            "package": package,
            "tolerance": tolerance,
            "dielectric": dielectric,
        }
    if kind == "diode":  # two to a package, which also keeps a logarithm's pair at one temperature
        return {"package": "SOT-23", "part_number": "BAV199"}
    usual = OpAmps()
    is_usual = all(
        getattr(settings, name) == getattr(usual, name)
        for name in ("bandwidth", "offset", "supply_current", "input_gap", "subcircuit")
    )
    if kind == "op amp" and is_usual:
        return {"package": "SOT-23-5", "part_number": "LPV811DBV"}
    return {}


def block_diagram(flow: SignalFlow, parts: Sequence[Part]) -> "Figure":
    """Draw a box for each row of blocks, and an arrow wherever resistors join two."""
    from matplotlib.figure import Figure

    counts, used = Counter((part.block, part.kind) for part in parts), flow.used()
    texts = {"x": f"{used['x'].sum()} channels"}
    for row in flow.rows:
        if used[row.name].any():
            amplifiers, resistors = counts[row.name, "op amp"], counts[row.name, "resistor"]
            texts[row.name] = f"{row.title}\n{amplifiers} op amps\n{resistors} resistors"
    places, filled = {"x": (0, 0)}, Counter[int]()
    for row in (row for row in flow.rows if row.name in texts):
        places[row.name] = row.column, filled[row.column]
        filled[row.column] += 1
    columns, lines = max(filled) + 1, max(filled.values())
    figure = Figure((1.7 * columns, 1.1 * lines + 0.5), layout="constrained")
    ax = figure.subplots()
    style = {"boxstyle": "round", "facecolor": "0.95", "edgecolor": "0.4"}
    boxes = {
        name: ax.text(*places[name], text, ha="center", va="center", size=9, bbox=style)
        for name, text in texts.items()
    }
    for row in flow.rows:
        for source, weights in row.inputs.items():
            if weights[used[row.name]].any():
                ends = {"patchA": boxes[source].get_bbox_patch()}
                ends["patchB"] = boxes[row.name].get_bbox_patch()
                arrow = {"arrowstyle": "->", "connectionstyle": "arc3,rad=0.15", "color": "0.3"}
                ax.annotate("", places[row.name], places[source], arrowprops=arrow | ends, zorder=4)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(-0.7, lines - 0.3))
    ax.set_axis_off()
    return figure
