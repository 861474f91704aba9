"""Compiling the kernels once, for every thread and process that wants them."""

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba import njit, typeof, types

from . import _kernels


def _array(dimensions: int) -> Any:
    return types.Array(types.float32, dimensions, "C")


_OPTIONS = typeof(_kernels.Options(0, False, 1, 1, 1.0))
_SIGNATURES = {
    "forward": (*map(_array, (3, 3, 2, 2)), _OPTIONS, *map(_array, (4, 4, 4, 3, 3))),
    "backward": (*map(_array, (3, 2, 2)), _OPTIONS, *map(_array, (4, 4, 4, 3, 3, 3, 3, 3))),
}


@functools.cache
def kernel(name: str) -> Callable[..., None]:
    """Return a compiled kernel, from Numba's cache on disk if it is there.

    Numba caches beside the source, or in the user's cache folder if the install is read-only.
    """
    function = getattr(_kernels, name)
    try:
        compiled = njit(function, nogil=True, cache=True)
        # Workers that start together wait for the first one's result.
        with FileLock(Path(compiled.stats.cache_path) / "sktime_ctrnn.lock"):
            compiled.compile(_SIGNATURES[name])
    except (RuntimeError, OSError) as error:
        warnings.warn(
            f"The CTRNN's compiled code cannot be cached ({error}), so each process compiles "
            "it anew. Set NUMBA_CACHE_DIR to a writable folder.",
            stacklevel=2,
        )
        compiled = njit(function, nogil=True)
        compiled.compile(_SIGNATURES[name])
    compiled.disable_compile()
    return compiled
