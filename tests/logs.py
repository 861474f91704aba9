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


def day(subject, seed, rate=20, seconds=120, falls=(20, 50, 100), labelled=True):
    """A person who sits, walks and sits again, and falls for half a second now and then."""
    rng, time = np.random.default_rng(seed), np.arange(seconds * rate) / rate
    label = np.where(time // 40 % 2 == 1, "walk", "sit").astype(object)
    signals = (label == "walk") * np.sin(2 * np.pi * 1.5 * time + rng.uniform(0, 6, (3, 1)))
    if not labelled:
        label[:] = None
    for start in falls:
        during = (time >= start) & (time < start + 0.5)
        signals[:, during] += 5 * np.sin(2 * np.pi * 4 * time[during] + [[0], [1], [2]])
        label[during] = "fall"
    x, y, z = signals + rng.normal(0, 0.05, signals.shape) + [[0], [9.8], [1]]
    return pd.DataFrame({"time": time, "subject": subject, "label": label, "x": x, "y": y, "z": z})


def days(subjects=range(4), **options):
    return pd.concat([day(subject, subject, **options) for subject in subjects])
