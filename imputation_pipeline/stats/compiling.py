"""Numba's compiler, for accounts with and without a folder in which to keep what it compiles."""

from collections.abc import Callable
from typing import Any

import numba


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `numba.njit(cache=True, **options)`. If no folder is writable, each process compiles anew."""

    def compile_on_first_call(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # numba looks for its cache folder at once, and found none
            return numba.njit(**options)(function)

    return compile_on_first_call
