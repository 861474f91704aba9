"""Running the kernels: compiling them once, and sharing tiles of windows among threads."""

import functools
import hashlib
import inspect
import math
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from types import FunctionType
from typing import Any, get_args

import numpy as np
import torch
from filelock import FileLock
from numba import njit, typeof, types
from torch import Tensor

from .._methods import Grid
from . import _simd
from ._simd import LANES, ROWS, Array

# Multiply-adds that repay starting a thread.
_WORK_PER_THREAD = 20_000_000


def empty(*shape: int) -> Array:
    """Allocate an array for a kernel."""
    # NumPy does not align to 64 bytes, and a misaligned vector costs two cache lines.
    room = np.empty(math.prod(shape) + 16, np.float32)
    return np.ndarray(shape, np.float32, room, -room.__array_interface__["data"][0] % 64)


def zeros(*shape: int) -> Array:
    """Allocate an array of zeros for a kernel."""
    array = empty(*shape)
    array.fill(0)
    return array


def aligned(tensor: Tensor) -> Array:
    """Return a tensor's values, which torch aligns, for a kernel to read."""
    return tensor.detach().contiguous().numpy()


@functools.cache
def absent(dimensions: int) -> Array:
    """Return the array without items that stands for an argument left out."""
    return np.empty((0,) * dimensions, np.float32)


def check_shape(tensor: Tensor, *shape: int) -> None:
    """Require the shape that a kernel will take for granted."""
    if tensor.shape != shape:
        raise ValueError(f"Expected an array of shape {shape}, got {tuple(tensor.shape)}.")


def checked(tensor: Tensor, *shape: int) -> Array:
    """Return a tensor's values, if it has the shape that a kernel will take for granted."""
    check_shape(tensor, *shape)
    return np.ascontiguousarray(tensor.numpy(force=True), dtype=np.float32)


def grid_array(grid: Grid | None, windows: int, length: int) -> Array:
    """Return each sample's duration and its share of the average, as (windows, 2, time)."""
    if grid is None:
        return absent(3)
    both = np.empty((windows, 2, length), np.float32)
    for row, part in enumerate(grid[:2]):
        check_shape(part, windows, length)
        both[:, row] = part.numpy(force=True)
    return both


def whole_blocks(rows: int) -> int:
    """Round a number of rows up to a multiple of ``ROWS``."""
    return math.ceil(rows / ROWS) * ROWS


def to_tiles(values: Array, rows: int) -> Array:
    """Turn (windows, at most rows, steps) into (tiles, steps, rows, LANES), padded with zeros."""
    windows, given, steps = values.shape
    tiles = math.ceil(windows / LANES)
    padded = np.zeros((tiles * LANES, rows, steps), np.float32)
    padded[:windows, :given] = values
    tiled = empty(tiles, steps, rows, LANES)
    tiled[:] = padded.reshape(tiles, LANES, rows, steps).transpose(0, 3, 2, 1)
    return tiled


def from_tiles(tiled: Array, windows: int) -> Array:
    """Turn (tiles, steps, rows, LANES) into a new array of (windows, rows, steps)."""
    _, steps, rows, _ = tiled.shape
    return tiled.transpose(0, 3, 2, 1).copy().reshape(-1, rows, steps)[:windows]


def share_out(job: Callable[[slice, slice], None], tiles: int, work_per_window: int) -> None:
    """Call ``job(windows, tiles)`` on ranges that cover the batch, one range for each thread.

    Tiles are independent, so the result is the same for any number of threads. The threads
    are Python's and end with the call: Numba's own pools are unsafe under either forks or
    threads.
    """
    work = tiles * LANES * work_per_window
    threads = max(1, min(torch.get_num_threads(), tiles, work // _WORK_PER_THREAD))
    edges = [tiles * k // threads for k in range(threads + 1)]
    first, *others = [(slice(a * LANES, b * LANES), slice(a, b)) for a, b in pairwise(edges)]
    if not others:
        job(*first)
        return
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(job, *other) for other in others]
        job(*first)
        for future in futures:
            future.result()


@functools.cache
def compiled(kernel: Callable[..., None]) -> Callable[..., None]:
    """Return a kernel's machine code, from Numba's cache on disk if it is there.

    Numba caches beside the source, or in the user's cache folder if the install is read-only.
    """
    signature = tuple(_type_of(p.annotation) for p in inspect.signature(kernel).parameters.values())
    try:
        dispatcher = _through_cache(_stamped(kernel), signature)
    except (RuntimeError, OSError) as error:
        warnings.warn(
            f"The CTRNN's compiled code cannot be cached ({error}), so each process compiles "
            "it anew. Set NUMBA_CACHE_DIR to a writable folder.",
            stacklevel=2,
        )
        dispatcher = njit(kernel, nogil=True)
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def _type_of(annotation: type) -> types.Type:
    """Return Numba's type for an array of some dimensions, a scalar, or a tuple with defaults."""
    if arguments := get_args(annotation):
        return types.Array(types.float32, arguments[-1], "C")
    return typeof(annotation())


def _stamped(kernel: Callable[..., None]) -> FunctionType:
    """Copy a kernel under a name that covers what Numba's own cache key leaves out.

    That key knows the kernel's file, but neither the vector width nor the code and constants
    that the kernel imports.
    """
    package = Path(__file__).parent.parent
    sources = sorted([*package.glob("fused/*.py"), *package.glob("cells/*.py")])
    sources.append(package / "_methods.py")
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:12]
    copy = FunctionType(kernel.__code__, kernel.__globals__, kernel.__name__)
    copy.__qualname__ = f"{kernel.__name__}_{_simd.LANES}_lanes_{digest}"
    return copy


def _through_cache(kernel: FunctionType, signature: tuple[types.Type, ...]) -> Any:
    dispatcher: Any = njit(kernel, nogil=True, cache=True)
    folder = Path(dispatcher.stats.cache_path)
    # Workers that start together wait for the first one's result.
    with FileLock(folder / "sktime_ctrnn.lock"):
        try:
            dispatcher.compile(signature)
        except Exception:  # unpickling a damaged entry may raise anything
            for entry in folder.glob(f"*.{kernel.__qualname__}-*"):
                entry.unlink()
            dispatcher.compile(signature)
    return dispatcher
