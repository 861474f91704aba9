"""Small logs for the readers' tests."""

from pathlib import Path

import numpy as np
import pandas as pd

EPOCH = 1_710_496_800  # 2024-03-15 10:00 UTC


def noise(rows=200, names="xyz", seed=0):
    values = np.random.default_rng(seed).normal(size=(rows, len(names))).round(3)
    return pd.DataFrame(values, columns=list(names))


def timed(rows=200, rate=50, start=0, **options):
    return pd.concat(
        [pd.Series(start + np.arange(rows) / rate, name="time"), noise(rows, **options)], axis=1
    )


def save(path, content, **options):
    """Write a table, text or bytes, in the folder that the test is in."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False, **options)
    Path(path).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def labels_of(recordings):
    return ["-" if pd.isna(label) else label for item in recordings for label in item.labels]
