"""The cache of compiled kernels."""

import os
import shutil
from pathlib import Path

from helpers import run_python

import sktime_ctrnn

COMPILE = """
from sktime_ctrnn.dynamics._compile import kernel
stats = kernel("forward").stats
print(sum(stats.cache_hits.values()), stats.cache_path)
"""


def test_kernels_are_cached_when_the_install_is_read_only(tmp_path):
    install = tmp_path / "site" / "sktime_ctrnn"
    package = Path(sktime_ctrnn.__file__).parent
    shutil.copytree(package, install, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the cache folder's place bars root too, which permissions would not.
    (install / "dynamics" / "__pycache__").touch()
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    environment.pop("NUMBA_CACHE_DIR", None)
    first, second = (
        run_python(COMPILE, cwd=install.parent, env=environment).split() for _ in range(2)
    )
    assert (first[0], second[0]) == ("0", "1")
    assert Path(second[1]).is_relative_to(tmp_path)
