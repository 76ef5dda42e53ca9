"""Compilation with numba, cached on disk."""

import ast
import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from ev_gym.errors import EVGymError

F = TypeVar("F", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:
    raise EVGymError(
        "NUMBA_DISABLE_JIT is set, and ev-gym's kernel runs only as compiled code: unset it."
    )


def _imported(node: ast.AST) -> Iterator[str]:
    """What may be a module among the names that are imported outside any function."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names))
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    elif not isinstance(node, ast.FunctionDef | ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imported(child)


@functools.cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A loaded module's text, and the modules of its own package that it imports."""
    text, package = Path(sys.modules[module].__file__ or "").read_bytes(), module.split(".")[0]
    names = [name for name in _imported(ast.parse(text)) if name.split(".")[0] == package]
    return text, [name for name in names if name in sys.modules]


@functools.cache
def _digest(module: str) -> str:
    reached = [module]
    for name in reached:  # the list grows while it is read
        reached += sorted(set(_source(name)[1]) - set(reached))
    return hashlib.sha256(b"".join(_source(name)[0] for name in reached)).hexdigest()[:10]


def compiled(**options: Any) -> Callable[[F], F]:
    """`numba.njit`, cached wherever a cache folder can be written.

    Numba notices a change only in a function's own file, but functions and constants from other
    files are compiled in too. The function's name therefore gets a digest of every module that
    its own imports, directly or not, so that stale machine code is never found.
    """

    def decorate(function: F) -> F:
        function.__qualname__ += "_" + _digest(function.__module__)
        settings = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", **options}
        try:
            return cast(F, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # no writable cache folder
            return cast(F, numba.njit(**settings)(function))

    return decorate


# No reference counts are kept: the kernel allocates nothing, and their atomic updates would stall
# threads. It never meets a NaN, and saying so makes `min` and `max` single instructions.
_KERNEL: dict[str, Any] = {"fastmath": {"nsz", "nnan"}, "_nrt": False}
_PART = {**_KERNEL, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile an entry point of the kernel."""
    return compiled(**_KERNEL)(function)


def stage(function: F) -> F:
    """Compile a part of the kernel, to be inlined where it is called."""
    inlined = numba.njit(forceinline=True, error_model="numpy", **_PART)
    return cast(F, inlined(function))


def formula(function: F) -> F:
    """Leave a function as it is for Python, and inline it where compiled code calls it."""
    return cast(F, register_jitable(forceinline=True, error_model="numpy", **_KERNEL)(function))


def subroutine(function: F) -> F:
    """Compile a function that only compiled code calls, and that allocates nothing.

    With no wrapper for Python and no reference counts, it compiles in half the time.
    """
    options = {**_PART, "fastmath": False}
    return cast(F, numba.njit(error_model="numpy", **options)(function))
