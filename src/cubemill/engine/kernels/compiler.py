"""Compile each kernel for the argument types that it declares, and for no others.

Nothing compiles on import, so commands that run no task start quickly. numba's cache watches only the file
that defines a kernel, so a kernel calls no helper from another file but `words.py`.
"""

import threading
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

INT = numba.int64
WORD = numba.uint64
FLAG = numba.boolean

_KERNELS: list["Kernel[..., Any]"] = []
_COMPILING = threading.Lock()


def reads(dtype: DTypeLike, dimensions: int = 1) -> Any:
    """The type of a contiguous array that a kernel only reads. A read-only Arrow buffer fits it."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C", readonly=True)


def writes(dtype: type, dimensions: int = 1) -> Any:
    """The type of a contiguous array that a kernel writes to."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")


VALID = reads(np.bool_)
"""Which values are not NULL. An empty array means all of them."""
IDS = reads(np.int32)
KEYS = reads(np.uint64, 2)
"""Packed keys, with a row for each word and a column for each cell."""


class Kernel(Generic[Parameters, Returned]):
    """A function that numba compiles on its first call, or loads from its cache on disk."""

    def __init__(self, function: Callable[Parameters, Returned], signatures: tuple[Any, ...]) -> None:
        self._dispatcher = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
        self._signatures = signatures
        self._compiled = False

    def compile(self) -> None:
        with _COMPILING:
            if not self._compiled:
                for signature in self._signatures:
                    self._dispatcher.compile(signature)
                self._dispatcher.disable_compile()
                self._compiled = True

    def __call__(self, *args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
        if not self._compiled:
            self.compile()
        returned: Returned = self._dispatcher(*args, **kwargs)
        return returned


def kernel(*signatures: Any) -> Callable[[Callable[Parameters, Returned]], Kernel[Parameters, Returned]]:
    """Declare a kernel, with a tuple of argument types for each signature, such as `(VALID, IDS, INT)`."""

    def declare(function: Callable[Parameters, Returned]) -> Kernel[Parameters, Returned]:
        declared = Kernel(function, signatures)
        _KERNELS.append(declared)
        return declared

    return declare


def inlined(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Mark a helper of the kernels in the same file. It may neither make an array nor return one."""
    return _helper(function, forceinline=True, _nrt=False)


def called(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Like `inlined`, for a helper that is not worth inlining, which would only make compiling slow."""
    return _helper(function, _nrt=False)


def allocating(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Mark a helper that makes arrays. Call it for many rows at once.

    It counts references to its arguments, which is atomic, and can cost more than a row's work. `_nrt` turns
    that off in the other helpers.
    """
    return _helper(function, _nrt=True)


def _helper(function: Callable[Parameters, Returned], **options: bool) -> Callable[Parameters, Returned]:
    declare = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)
    helper: Callable[Parameters, Returned] = declare(function)
    return helper


def compile_all() -> None:
    """Compile every imported kernel, or load it from the cache."""
    for declared in _KERNELS:
        declared.compile()
