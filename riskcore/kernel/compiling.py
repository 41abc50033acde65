"""Decorators that compile a function with Numba, and a cache that notices any change to what went into the code.

Numba's own cache watches only the function's file, though it builds in the constants and functions of any other.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compiles a function that Python calls, and caches its code on disk."""
    dispatcher = _jit(function, forceinline=True)
    with suppress(RuntimeError):  # No folder can be written, so every process compiles for itself.
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compiles a function that only compiled code calls, into the code of its callers.

    It gets no entry point for Python, which would take longer to compile than most such functions do.
    """
    return cast(Function, _jit(function, forceinline=True, no_cpython_wrapper=True))


def not_inlined(function: Function) -> Function:
    """Compiles a function that only compiled code calls, without forcing it into its callers' code.

    Use it for one that is large or seldom needed.
    """
    return cast(Function, _jit(function, no_cpython_wrapper=True))


def _jit(function: Callable[..., Any], **options: bool) -> Any:
    # Nothing here allocates, and counting references to the arrays would cost more than a trade does.
    return numba.njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)(function)


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, with a key that also covers this module and the function's `_ingredients`."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        parts = [_source(inspect.getmodule(compiled)), *_ingredients(self._py_func, set())]
        return *super()._index_key(sig, codegen), hashlib.sha256("\0".join(parts).encode()).hexdigest()

    def _guard_against_spurious_io_errors(self) -> AbstractContextManager[None]:
        return suppress(OSError)  # If the folder is gone or full, the function is just compiled again.


def _ingredients(value: Any, seen: set[object]) -> Iterator[str]:
    """Yields the source file of every function and class of ours that a value leads to, and each constant's repr."""
    value = inspect.unwrap(value)  # Numba's wrappers keep the Python function.
    if isinstance(value, int | float | str | tuple | np.generic | np.dtype | np.ndarray):
        yield repr(value.tolist() if isinstance(value, np.ndarray) else value)
    elif isinstance(value, FunctionType | type) and _is_ours(value) and value not in seen:
        seen.add(value)
        yield _source(inspect.getmodule(value))
        for named in _named_by(value) if isinstance(value, FunctionType) else ():
            yield from _ingredients(named, seen)


def _named_by(function: FunctionType) -> Iterator[Any]:
    """Yields what a function refers to: its annotations, its globals, and what it looks up in our modules.

    The annotations count because they define the layout of its arguments.
    """
    yield from function.__annotations__.values()
    names = sorted(set(_names(function.__code__)))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if isinstance(value, ModuleType) and _is_ours(value):
            yield from (getattr(value, name) for name in names if hasattr(value, name))
        else:
            yield value


def _names(code: CodeType) -> Iterator[str]:
    """Yields every global and attribute name in this code, and in the code nested in it."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _is_ours(value: object) -> bool:
    return getattr(inspect.getmodule(value), "__name__", "").startswith("riskcore.")


_source = functools.cache(inspect.getsource)
