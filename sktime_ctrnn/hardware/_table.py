"""The list of what must be built."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_positive
from ._blueprint import blueprint, seconds_a_sample


def build_table(
    clf: Any,
    *,
    sample_period: float | None = None,
    capacitance: float = 1e-6,
    damping: float | None = None,
) -> pd.DataFrame:
    """List each cell's time constant as an RC pair and as a resonator, and its couplings.

    These are design values from a simulation, and say nothing of power or area.

    Parameters
    ----------
    clf : CTRNNClassifier
        A fitted classifier.
    sample_period : float, optional
        Seconds from one sample to the next. By default the model's ``dt``.
    capacitance : float, default=1e-6
        Each cell's capacitor, in farads.
    damping : float, optional
        The resonators' damping ratio. By default the one trained for, or else 1.3.

    Returns
    -------
    DataFrame
        One row a cell: ``tau_s``, ``resistance_ohm``, ``capacitance_f``, ``resonator_hz``
        (undamped), ``damping``, and its non-zero ``cell_couplings``, ``input_couplings`` and
        ``readout_couplings``. ``attrs`` has the totals ``cells``, ``couplings`` (into cells)
        and ``head_weights``.
    """
    plan = blueprint(clf)
    if damping is None:
        damping = getattr(clf.hardware, "damping", None) or 1.3
    check_positive("capacitance", capacitance)
    check_positive("damping", damping)
    tau = plan.tau * seconds_a_sample(clf, sample_period)
    table = pd.DataFrame(
        {
            "tau_s": tau,
            "resistance_ohm": tau / capacitance,
            "capacitance_f": capacitance,
            "resonator_hz": damping / (np.pi * tau),  # from omega = 2 zeta / tau
            "damping": damping,
            "cell_couplings": np.count_nonzero(plan.recurrent, axis=1),
            "input_couplings": np.count_nonzero(plan.input, axis=1),
            "readout_couplings": np.count_nonzero(plan.head[0][0], axis=0),
        }
    ).rename_axis("cell")
    table.attrs = {
        "cells": len(table),
        "couplings": int(table["cell_couplings"].sum() + table["input_couplings"].sum()),
        "head_weights": int(sum(np.count_nonzero(weight) for weight, _ in plan.head)),
    }
    return table
