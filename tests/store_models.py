"""Store a small model of each classifier in the present format, for later releases to open."""

import json
import pickle

import numpy as np
from helpers import ROOT, ZOO, waves

from sktime_ctrnn._model._format import FORMAT_VERSION

STORED = ROOT / "tests" / "stored"
PROBE = np.sin(np.arange(2 * 3 * 20)).reshape(2, 3, 20)

if __name__ == "__main__":
    prefix = f"format{FORMAT_VERSION}"
    answers = STORED / f"{prefix}.json"
    expected = json.loads(answers.read_text()) if answers.exists() else {}
    for cls in ZOO:
        if cls.__name__ not in expected:
            clf = cls(**cls.get_test_params()[1], random_state=0).fit(*waves())
            clf.save_model(STORED / f"{prefix}-{cls.__name__}.safetensors")
            (STORED / f"{prefix}-{cls.__name__}.pkl").write_bytes(pickle.dumps(clf))
            expected[cls.__name__] = clf.predict_proba(PROBE).round(7).tolist()
    answers.write_text(json.dumps(expected) + "\n")
