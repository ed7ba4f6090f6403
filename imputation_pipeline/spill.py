"""Arrays of large tables, kept in temporary files that the system reads as needed and removes with the array."""

import ctypes
import mmap
import os
import sys
import tempfile
import threading
from weakref import WeakSet

import numpy as np
from numpy.typing import DTypeLike

from imputation_pipeline.errors import InputError

IN_MEMORY_BYTES = 10**9
HANDFUL = 16

_mapped: WeakSet[mmap.mmap] = WeakSet()
_lock = threading.Lock()


def allocate(count: int, dtype: DTypeLike, table_bytes: int) -> np.ndarray:
    """Room for `count` values of a table of that size."""
    if table_bytes <= IN_MEMORY_BYTES:
        return np.empty(count, dtype)
    size = count * np.dtype(dtype).itemsize
    try:
        with tempfile.TemporaryFile() as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # a disk that fills under a mapped file would kill the process
                os.posix_fallocate(file.fileno(), 0, size)
            mapping = mmap.mmap(file.fileno(), size)
    except OSError as error:
        raise InputError(
            f"a table needs {table_bytes / 1e9:.1f} GB of temporary space ({error.strerror})",
            file=tempfile.gettempdir(),
            remedy="Free some space, name another folder in the variable TMPDIR, or ask for fewer imputations.",
        ) from None
    with _lock:
        _mapped.add(mapping)
    return np.frombuffer(mapping, dtype)


def release_pages() -> None:
    """Hand back the memory that holds parts of the temporary files. Their content stays."""
    if hasattr(mmap, "MADV_DONTNEED"):
        with _lock:
            mappings = list(_mapped)
        for mapping in mappings:
            mapping.madvise(mmap.MADV_DONTNEED)


def release_heap() -> None:
    """While tables lie in temporary files, also hand back the freed memory that Linux's C library would keep."""
    release_pages()
    if _mapped and sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def moved_out(array: np.ndarray) -> np.ndarray:
    """The array itself, or a copy in a temporary file if a handful like it would be too large for memory."""
    if HANDFUL * array.nbytes <= IN_MEMORY_BYTES:
        return array
    return spilled(array)


def spilled(array: np.ndarray) -> np.ndarray:
    """A copy of an array, which lies in a temporary file if a handful like it would be too large for memory."""
    copy = allocate(array.size, array.dtype, HANDFUL * array.nbytes).reshape(array.shape)
    copy[...] = array
    release_pages()
    return copy
