"""The one way in which kernels are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be regrouped so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile ``function`` on first use, without the GIL, and cache it where possible.

    One with a private name can be called only from other kernels, which saves compiling its way
    in from Python.
    """
    return _compiled(function, **_OPTIONS)


def kernel_in_place(function: Function) -> Function:
    """Compile a kernel that allocates nothing, and so need not count references to arrays.

    Counting them for every view would take as long as the arithmetic on a short row.
    """
    return _compiled(function, _nrt=False, **_OPTIONS)


@cache
def _digest_of_sources(folder: Path) -> str:
    return sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).hexdigest()


class _ForgivingCache(FunctionCache):
    """A cache whose damage costs a compilation, and nothing else."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        # numba watches only a kernel's own file, but kernels call those of the files beside it.
        folder = Path(self._py_func.__code__.co_filename).parent
        return *super()._index_key(sig, codegen), _digest_of_sources(folder)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = super().load_overload(sig, target_context)
        except Exception:  # unpickling what is cut short can raise anything
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that compile at once can file different code under one name.
        return loaded if loaded is None or tuple(loaded.signature.args) == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and may now name a file with an earlier version's code.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()


def _compiled(function: Function, **options: Any) -> Function:
    if function.__name__.startswith("_"):
        return cast(Function, numba.njit(no_cpython_wrapper=True, **options)(function))
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no cache directory is writable
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile ``function`` into each kernel that calls it, where sizes may then be constants."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


#: Passed to a kernel, a plain 0 is a type of its own, for which that kernel is compiled again.
ZERO = cast(int, np.int64(0))


def sized(length: int, common: bool) -> Any:
    """Return something of this length for a kernel to loop over.

    A tuple's length is known when compiling, so its loops unroll, but each length is compiled
    anew. That is worth it for the ``common`` case only; all others share one, through an array.
    """
    return (0,) * length if common else np.zeros(length)


class _CompileNotice(event.Listener):
    """Explain, once in a process, the pause before the first result."""

    shown = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and module.startswith("skdiffusion."):
            self.shown = True
            logging.getLogger("skdiffusion").warning(
                "skdiffusion is compiling its numerical code; later runs reuse it."
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
