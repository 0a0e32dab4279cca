"""Chooses what to read of a case: the whole or the decomposed data, the regions and the time."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from pwg.errors import InputError
from pwg.flows.openfoam.dictionary import Dictionary
from pwg.flows.openfoam.files import Archive, Part, entries_of

DEFAULT_REGION = "region0"
"""OpenFOAM's name for the mesh that has no folders of its own."""
_NOT_RESULTS = re.compile(r"\..*|.*(~|_0|\.(orig|org|bak|old|save))|cellToRegion|cellDist")
"""The pattern of backups, of earlier time steps kept for a restart, and of maps of cells."""
_TIME_TOLERANCE = 1e-6
"""The relative difference up to which a time is the one that was asked for."""


@dataclass(frozen=True, eq=False)
class Selection:
    """Parts that together make one mesh."""

    parts: list[Part]
    notes: tuple[str, ...] = ()

    @cached_property
    def leading_parts(self) -> list[Part]:
        """The first processor's part of each region."""
        return [part for part in self.parts if part.rank == 0]

    @cached_property
    def names(self) -> dict[float, set[str]]:
        """The names of the files at each time that has results or a mesh, by ascending time."""
        found: dict[float, set[str]] = defaultdict(set)
        for part in self.leading_parts:
            for time, instance in part.times.items():
                names = {n for n in part.names_at(instance) if not _NOT_RESULTS.fullmatch(n)}
                if names or part.find(instance, "polyMesh/points"):
                    found[time] |= names
        return dict(sorted(found.items()))

    def progress(self, time: float | None) -> tuple[float, float, int]:
        """Return the last time of U, the last time and the number of its files, up to `time`."""
        names = {at: each for at, each in self.names.items() if each and time in (None, at)}
        last = max(names, default=-float("inf"))
        last_velocity = max((at for at in names if "U" in names[at]), default=-float("inf"))
        return last_velocity, last, len(names.get(last, ()))


def select(
    path: Path, archive: Archive, wanted: float | None, region: str | None
) -> tuple[Selection, float | None]:
    """Return the parts to read and the time: `wanted`, or else the last."""
    layouts = _layouts(archive.case)
    regions = {name for parts, _ in layouts for name in _regions(parts[0])}
    if not regions:
        raise InputError(
            f"{path}: its folder holds no OpenFOAM mesh: there is no constant/polyMesh/faces. Put "
            "the file in the case's folder, and make the mesh if that has not been done"
        )
    if region is not None and region not in {name or DEFAULT_REGION for name in regions}:
        listed = ", ".join(sorted(name or DEFAULT_REGION for name in regions))
        raise InputError(f'{path}: it has no region "{region}"; it has {listed}')
    options = [
        replace(option, notes=(*notes, *option.notes))
        for parts, notes in layouts
        for option in _region_choices(path, archive, parts, region)
    ]
    time = None
    if wanted is not None:
        times = sorted({time for option in options for time in option.names})
        time = min(times, key=lambda each: abs(each - wanted), default=None)
        if time is None or abs(time - wanted) > _TIME_TOLERANCE * abs(wanted):
            listed = ", ".join(f"{each:.10g}" for each in times[-20:]) or "no times"
            raise InputError(f"{path}: it has no time {wanted:g}; it has {listed}")
        options = [option for option in options if time in option.names]
    chosen = max(options, key=lambda option: option.progress(time))  # The first wins a tie.
    return chosen, max(chosen.names, default=None) if time is None else time


def _layouts(case: Path) -> list[tuple[list[Part], tuple[str, ...]]]:
    """Return the whole case and each decomposition of it, with the notes that say which it is."""
    single: dict[int, Path] = {}
    collated: dict[int, list[tuple[Path, int, int]]] = defaultdict(list)
    for folder in entries_of(case):
        if found := re.fullmatch(r"processor(\d{1,5})", folder.name):
            single[int(found[1])] = folder
        elif found := re.fullmatch(r"processors([1-9]\d{0,4})(?:_(\d+)-(\d+))?", folder.name):
            count = int(found[1])
            collated[count].append((folder, int(found[2] or 0), int(found[3] or count - 1)))

    layouts: list[tuple[list[Part], tuple[str, ...]]] = [([Part(((case, 0),))], ())]
    single_count = max(single, default=-1) + 1
    for count in sorted({*collated, single_count} - {0}):
        parts = []
        for rank in range(count):
            folders = [(f, rank - low) for f, low, high in collated[count] if low <= rank <= high]
            # A case may be decomposed in one form and then solved in the other.
            if count == single_count or not folders:
                folders.append((case / f"processor{rank}", 0))
            parts.append(Part(tuple(folders), rank=rank))
        note = (
            f"The data of {case.absolute().name} are taken from its {count} processors "
            f"({parts[0].folders[0][0].name}), which have results that were not reconstructed."
        )
        layouts.append((parts, (note,)))
    return layouts


def _regions(part: Part) -> list[str]:
    """Return the regions that have a mesh. The default one has no name."""
    times = list(part.times.values())
    names = {
        entry.name
        for folder, _ in part.folders
        for instance in ("constant", *times[:1], *times[-1:])
        for entry in entries_of(folder / instance)
        if (entry / "polyMesh").is_dir()
    }
    return [
        name for name in ("", *sorted(names)) if replace(part, region=name).mesh_file("faces", None)
    ]


def _region_choices(
    path: Path, archive: Archive, parts: list[Part], wanted: str | None
) -> list[Selection]:
    """Return the sets of regions that may be meant, the likeliest first."""

    def selection(names: list[str], *notes: str) -> Selection:
        return Selection([replace(part, region=name) for name in names for part in parts], notes)

    regions = _regions(parts[0])
    if wanted is not None:
        return [selection([name]) for name in regions if (name or DEFAULT_REGION) == wanted]
    declared = _declared_regions(archive)
    named = [name for name in regions if name in declared] or [name for name in regions if name]
    if not named:
        return [selection([name]) for name in regions]
    listed = ", ".join(named)
    note = f"{path.name} has the regions {listed}, which are joined. `region` chooses one alone."
    choices = [selection(named, note) if len(named) > 1 else selection(named)]
    if "" in regions:
        # Splitting a mesh into regions leaves the whole one behind.
        note = f"The default region of {path.name} is read. `region` chooses another: {listed}."
        choices.insert(1 if declared else 0, selection([""], note))
    return choices


def _declared_regions(archive: Archive) -> set[str]:
    """Return the regions that the case solves, in OpenCFD's or the Foundation's way."""
    kinds = archive.settings("constant/regionProperties").items_of("regions")
    lists = [each for kind in kinds if isinstance(kind, list) for each in kind]
    names = {n for each in lists if isinstance(each, list) for n in each if isinstance(n, str)}
    solvers = archive.settings("system/controlDict").entries.get("regionSolvers")
    return names | set(solvers.entries if isinstance(solvers, Dictionary) else ())
