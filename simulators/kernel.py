"""One source for two speeds: the models run as plain Python, or compiled by numba on request.

A model's state is a C structure. Python reaches its fields through ctypes, and compiled code sees
the same memory as a NumPy record, so `tank.volume_m3` means the same in both. A model's
`advance`, and every function that it calls, must keep to the part of Python that numba can compile.
"""

import ctypes
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_args, get_origin

if TYPE_CHECKING:
    from _ctypes import _PyCStructType as _StructureType
else:
    _StructureType = type(ctypes.Structure)

S = TypeVar("S", bound="Record")


def _c_type(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        sequence, length = get_args(annotation)
        return _c_type(get_args(sequence)[0]) * length
    return {float: ctypes.c_double, int: ctypes.c_int64}.get(annotation, annotation)


class _LaidOut(_StructureType):
    def __init__(cls, *definition: Any) -> None:
        super().__init__(*definition)
        cls._fields_ = [(key, _c_type(kind)) for key, kind in inspect.get_annotations(cls).items()]


class Record(ctypes.Structure, metaclass=_LaidOut):
    """A structure whose fields are its annotations. `Annotated[list[T], n]` is an array of n."""


def as_dict(numbers: Record) -> dict[str, float]:
    return {field[0]: getattr(numbers, field[0]) for field in numbers._fields_}


@functools.cache
def _register(module: str) -> None:
    """Let compiled code call this module's functions. Only those that it does call are compiled."""
    from numba.extending import register_jitable

    for _, function in inspect.getmembers(sys.modules[module], inspect.isfunction):
        if function.__module__ == module:
            # The models allocate nothing, and counting references would take most of their time.
            register_jitable(_nrt=False, error_model="numpy")(function)


@functools.cache
def _compile(advance: Callable[[Any, float], None], layout: type[Record]) -> tuple[Any, Any]:
    """Also returns the layout's one dtype. Given a second, numba compares them on every call."""
    import numba
    import numpy

    for module in [name for name in sys.modules if name.startswith("simulators.")]:
        _register(module)

    # numba's cache notices edits to this file only. It does notice a change in what a closure
    # holds, so `entry` holds a digest of all the simulator's sources.
    files = sorted(Path(__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, files)))
    sources = int(digest.hexdigest()[:15], 16)  # a number, because numba is slow to return text

    def entry(records: Any, seconds: float) -> int:
        advance(records[0], seconds)
        return sources

    # One cache file for each model, so that processes compiling side by side cannot mix them up.
    entry.__qualname__ = advance.__module__
    try:
        return numba.njit(cache=True)(entry), numpy.dtype(layout)
    except RuntimeError:  # there is no folder that numba may write to
        return numba.njit(entry), numpy.dtype(layout)


def bind(advance: Callable[[S, float], None], state: S, compiled: bool) -> Callable[[float], Any]:
    """Return `advance` for this state, taking the seconds to run."""
    if not compiled:
        return functools.partial(advance, state)
    import numpy

    entry, dtype = _compile(advance, type(state))
    return functools.partial(entry, numpy.frombuffer(memoryview(state), dtype))
