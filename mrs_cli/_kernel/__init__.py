"""Compiled twins of the few functions in which a fit spends most of its time.

Each such function is written in NumPy, where it belongs, and is marked with `compiled`. That is
its definition, and it runs wherever the C code in this folder has not been built. Both work in
double precision, and tests/test_kernel.py holds them to the same results.
"""

import os
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar, cast

from mrs_cli._kernel.sources import checksum

Function = TypeVar("Function", bound=Callable[..., Any])


def _load() -> ModuleType | None:
    if os.environ.get("MRS_NO_KERNEL"):
        return None
    try:
        module = import_module(f"{__name__}._compiled")
    except ImportError:
        return None
    # In a checkout, the sources may have changed since the build.
    return module if checksum() == module.CHECKSUM else None


KERNEL = _load()


def compiled(function: Function) -> Function:
    """The twin takes positional arguments. It declines whatever is singular, large or infinite."""
    if KERNEL is None:
        return function
    twin = getattr(KERNEL, function.__name__)

    @wraps(function)
    def either(*arguments: Any) -> Any:
        result = twin(*arguments)
        return function(*arguments) if result is None else result

    return cast(Function, either)
