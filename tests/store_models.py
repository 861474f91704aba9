"""Store a small model of each classifier that has none yet, for later releases to open."""

import json
import pickle

import numpy as np
from helpers import ROOT, ZOO, waves

STORED = ROOT / "tests" / "stored"
PROBE = np.sin(np.arange(2 * 3 * 20)).reshape(2, 3, 20)

if __name__ == "__main__":
    expected = json.loads((STORED / "format1.json").read_text())
    for cls in ZOO:
        if cls.__name__ not in expected:
            clf = cls(**cls.get_test_params()[1], random_state=0).fit(*waves())
            clf.save_model(STORED / f"format1-{cls.__name__}.safetensors")
            (STORED / f"format1-{cls.__name__}.pkl").write_bytes(pickle.dumps(clf))
            expected[cls.__name__] = clf.predict_proba(PROBE).round(7).tolist()
    (STORED / "format1.json").write_text(json.dumps(expected) + "\n")
