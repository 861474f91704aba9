"""MEMS neurons on HAPT's six basic activities, from the accelerometer of unseen people."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import SEEDS, macro_f1, parser, publish_more
from monitoring import BASIC, HAPT_TEST

from sktime_ctrnn import CTRNNClassifier, MEMSClassifier, data

# A silicon plate of 1 mm by 1 mm by 50 um over a gap of 2 um, which exists on paper only.
SQUEEZE_FILM = {
    "tau": 0.21, "gap": 2e-6, "stopper": 1.8e-6, "frequency": 1000.0, "force_constant": 9.6e-19,
    "max_voltage": 1.8,
}  # fmt: skip
MODELS = {
    "MEMS, the published device": MEMSClassifier(),
    "the same with its geometry trained": MEMSClassifier(train_geometry=True),
    "MEMS with squeeze-film damping": MEMSClassifier(**SQUEEZE_FILM),
    "plain CTRNN": CTRNNClassifier(),
}


def parts(data_dir: Path, validate: bool = False) -> tuple[data.Windows, data.Windows]:
    """Return the training and test windows, or else a split of the training people."""
    whole = data.load_hapt(data_dir)
    items = [replace(item, values=item.values[:3]) for item in whole]
    accelerometer = replace(whole, items=items, channel_names=whole.channel_names[:3])
    windows = data.sliding_windows(accelerometer, 128, 128)
    windows = windows[np.isin(windows.y, BASIC)]
    is_test = np.isin(windows.groups, HAPT_TEST)
    if validate:
        windows = windows[~is_test]
        is_test = np.unique(windows.groups, return_inverse=True)[1] % 3 == 0
    return windows[~is_test], windows[is_test]


def main() -> None:
    warnings.simplefilter("ignore", data.DataWarning)
    train, test = parts(parser(__doc__).parse_args().data_dir)
    for name, model in MODELS.items():
        answers = [model.set_params(random_state=seed).fit(train).predict(test) for seed in SEEDS]
        accuracies = [100 * np.mean(labels == test.y) for labels in answers]
        row = {
            "accuracy": f"{np.mean(accuracies):.1f} ± {np.std(accuracies, ddof=1):.1f}",
            "macro-F1": round(np.mean([macro_f1(test.y, labels) for labels in answers]), 1),
            "parameters": model.n_parameters_,
        }
        publish_more("mems", {name: row})


if __name__ == "__main__":
    main()
