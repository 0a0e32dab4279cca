"""Calls, through ctypes, to the public PETSc functions that petsc4py does not wrap."""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from pwg.arrays import Integers

# Symbols are looked up through petsc4py's extension, so they come from the PETSc that it uses.
_LIBRARY = ctypes.CDLL(PETSc.__file__)
_PETSC_INT: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def call(name: str, *arguments: Any) -> None:
    """Call a PETSc function. Python's integers are passed as PetscInt, and bools as PetscBool."""
    code = getattr(_LIBRARY, name)(*map(_as_c_argument, arguments))
    if code:
        raise PETSc.Error(code)


def cones(plex: PETSc.DM) -> Integers:
    """Return the cones of all DMPlex points, concatenated. The array is valid while `plex` is."""
    pointer = ctypes.POINTER(_PETSC_INT)()
    call("DMPlexGetCones", plex, ctypes.byref(pointer))
    return _view(pointer, _storage_size("DMPlexGetConeSection", plex))


def tree_parents(plex: PETSc.DM) -> Integers:
    """Return the parent of each DMPlex point that has one, in the order of the points.

    The array is valid while `plex` is.
    """
    pointer = ctypes.POINTER(_PETSC_INT)()
    call("DMPlexGetTree", plex, None, ctypes.byref(pointer), None, None, None)
    return _view(pointer, _storage_size("DMPlexGetTree", plex, None, None, None, None))


def _storage_size(getter: str, plex: PETSc.DM, *unused_outputs: None) -> int:
    """Return the storage size of the PetscSection that the function `getter` gives for `plex`."""
    section, size = ctypes.c_void_p(), _PETSC_INT()
    call(getter, plex, ctypes.byref(section), *unused_outputs)
    call("PetscSectionGetStorageSize", section, ctypes.byref(size))
    return int(size.value)


def _view(pointer: Any, size: int) -> Integers:
    """Wrap PETSc's memory in an array, without copying it."""
    return np.ctypeslib.as_array(pointer, (size,)) if size else np.empty(0, PETSc.IntType)


def _as_c_argument(argument: Any) -> Any:
    if isinstance(argument, PETSc.Object):
        return ctypes.c_void_p(argument.handle)
    if isinstance(argument, bool):
        return ctypes.c_int(argument)
    return _PETSC_INT(argument) if isinstance(argument, int) else argument
