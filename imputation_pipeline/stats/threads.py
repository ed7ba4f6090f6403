"""Linear algebra on one thread, so that no sum, and hence no result, depends on the number of cores."""

import functools
from contextlib import AbstractContextManager

import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be limited
from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """A context that limits BLAS. The libraries are looked for once, since that takes longer than a small fit."""
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit
