"""Store a small model of each estimator in the present format, for later releases to open."""

import json
import pickle

import numpy as np
from helpers import REGRESSORS, ROOT, ZOO, waves

from sktime_ctrnn._stored import FORMAT_VERSION

STORED = ROOT / "tests" / "stored"
PROBE = np.sin(np.arange(2 * 3 * 20)).reshape(2, 3, 20)

if __name__ == "__main__":
    prefix = f"format{FORMAT_VERSION}"
    answers = STORED / f"{prefix}.json"
    expected = json.loads(answers.read_text()) if answers.exists() else {}
    X, y = waves(length=20)
    for cls in ZOO + REGRESSORS:
        if cls.__name__ not in expected:
            clf = cls(**cls.get_test_params()[1], random_state=0)
            if "stride" in clf.get_params():
                clf.set_params(stride=2, sensors=[(0, 1, 2)])
            clf.fit(X, y if cls in ZOO else 5 + 3 * X[:, 0].std(1))
            clf.save_model(STORED / f"{prefix}-{cls.__name__}.safetensors")
            (STORED / f"{prefix}-{cls.__name__}.pkl").write_bytes(pickle.dumps(clf))
            expected[cls.__name__] = (
                getattr(clf, "predict_proba", clf.predict)(PROBE).round(7).tolist()
            )
    answers.write_text(json.dumps(expected) + "\n")
