"""Numba compilation, cached on disk wherever a cache can be written."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from loopwright.core.errors import InputError
from loopwright.core.progress import COMPILING, announce

try:
    from loopwright.core.late_linking import link_late
except ImportError:
    link_late = None  # type: ignore[assignment]

# A product and the sum that follows it may be fused, which is faster and no less accurate.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("loopwright"):
            announce(COMPILING)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile on first call.

    Kernels work in arrays that the caller allocates: without reference counting they compile and run
    faster. Numba refreshes a cached kernel only when its own file changes, so after editing a helper
    that another file calls, clear the `__pycache__` folders.
    """
    if numba.config.DISABLE_JIT:
        return cast(Function, _refusing(function))
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    # Numba raises RuntimeError or OSError if it finds no folder that it can write to.
    with suppress(RuntimeError, OSError):
        try:
            from loopwright.core.kernel_cache import TolerantCache

            compiled._cache = TolerantCache(function, tried=link_late is not None)
        except ImportError, AttributeError, TypeError:
            compiled.enable_caching()
    return cast(Function, compiled)


def helper[Function: Callable[..., Any]](function: Function) -> Function:
    """A function for kernels to call. Python can still call it too."""
    options = {"forceinline": True, **_OPTIONS}
    if link_late is None:
        register_jitable(**options)(function)
    else:
        link_late(function, options)
    return function


def _refusing(function: Callable[..., Any]) -> Callable[..., Any]:
    """Kernels work on vector registers and call machine code by its address, which Python cannot do."""

    @wraps(function)
    def refuse(*arguments: Any, **keywords: Any) -> None:
        raise InputError(
            "Numba's compiler is switched off, and loopwright cannot calculate without it.",
            "Remove NUMBA_DISABLE_JIT from the environment, or disable_jit from .numba_config.yaml.",
        )

    return refuse
