"""The public PETSc functions that petsc4py does not wrap."""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from pwg.arrays import Integers

_LIBRARY = ctypes.CDLL(PETSc.__file__)
_INTEGER: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def call(name: str, *arguments: Any) -> None:
    """Call a PETSc function. Python's integers are passed as PetscInt, and bools as PetscBool."""
    code = getattr(_LIBRARY, name)(*map(_converted, arguments))
    if code:
        raise PETSc.Error(code)


def cones(plex: PETSc.DM) -> Integers:
    """The cones of all points, end to end. The array lives as long as `plex`."""
    pointer = ctypes.POINTER(_INTEGER)()
    call("DMPlexGetCones", plex, ctypes.byref(pointer))
    return _view(pointer, _storage_size("DMPlexGetConeSection", plex))


def tree_parents(plex: PETSc.DM) -> Integers:
    """The parent of each point that has one, in the points' order. It lives as long as `plex`."""
    pointer = ctypes.POINTER(_INTEGER)()
    call("DMPlexGetTree", plex, None, ctypes.byref(pointer), None, None, None)
    return _view(pointer, _storage_size("DMPlexGetTree", plex, None, None, None, None))


def _storage_size(getter: str, plex: PETSc.DM, *unwanted: None) -> int:
    section, size = ctypes.c_void_p(), _INTEGER()
    call(getter, plex, ctypes.byref(section), *unwanted)
    call("PetscSectionGetStorageSize", section, ctypes.byref(size))
    return int(size.value)


def _view(pointer: Any, size: int) -> Integers:
    return np.ctypeslib.as_array(pointer, (size,)) if size else np.empty(0, PETSc.IntType)


def _converted(argument: Any) -> Any:
    if isinstance(argument, PETSc.Object):
        return ctypes.c_void_p(argument.handle)
    if isinstance(argument, bool):
        return ctypes.c_int(argument)
    return _INTEGER(argument) if isinstance(argument, int) else argument
