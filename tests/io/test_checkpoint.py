"""Writing and reading checkpoints: checksums, damage and failed writes."""

import resource
import zlib
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from pwg.errors import InputError, PwgError
from pwg.io.checkpoint import load, read_checkpoint
from pwg.io.checksum import partial_checksum
from pwg.results.step import as_row
from tests.support.solutions import box, fitted, leaves, ring, save, step_of, wavy

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF


def sample(comm=SELF, rounds=2):
    return step_of(fitted(ring(), leaves(ring(), rounds), 2, wavy, comm))


def datasets(folder):
    """Return the bytes of every dataset in the folder's checkpoint, by name."""
    with h5py.File(folder / "checkpoint.h5") as file:
        names = ["header", *(f"{g}/{name}" for g in file if g != "header" for name in file[g])]
        return {name: file[name][()].tobytes() for name in names}


def test_partial_checksums_combine_to_the_standard_one():
    rows = np.random.default_rng(0).random((1000, 3))
    total = 0
    for start, stop in [(0, 1), (1, 1), (1, 700), (700, 1000)]:
        total ^= partial_checksum(rows[start:stop], 1000 - stop)
    assert total == zlib.crc32(rows.tobytes())


@pytest.mark.mpi
def test_the_content_does_not_depend_on_the_ranks(shared_path):
    alone = shared_path / f"alone on {WORLD.rank}"
    alone.mkdir()
    step = save(alone, sample()).step
    save(shared_path, sample(WORLD))
    assert datasets(shared_path) == datasets(alone)
    saved = read_checkpoint(shared_path, WORLD)
    assert as_row(saved.step) == as_row(step)
    assert (saved.notes, saved.step.phase_seconds) == (["a note: ε"], step.phase_seconds)
    assert np.array_equal(np.concatenate(WORLD.allgather(saved.step.marks)), step.marks)
    solution, x = saved.step.solution, np.linspace(1, 1.9, 50)
    assert solution(x, 0.3) == pytest.approx(step.solution(x, 0.3), abs=1e-14)
    assert solution.fluxes == step.solution.fluxes
    assert np.array_equal(
        solution.function.mesh.side_groups["hole/wall"], ring().side_groups["hole/wall"]
    )
    assert np.array_equal(solution.function.mesh.cell_groups["odd"], ring().cell_groups["odd"])


@pytest.mark.mpi
def test_one_cell_in_a_folder_with_an_awkward_name(shared_path):
    folder = shared_path / "12:30 é" / ("a" * 200) / ("b" * 200)
    folder.mkdir(parents=True, exist_ok=True)
    mesh = box([0, 1], [0, 1])
    save(folder, step_of(fitted(mesh, leaves(mesh), 1, lambda x, y, cell: x + y, WORLD)))
    assert load(folder)(0.25, 0.5) == pytest.approx(0.75)


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    step = save(tmp_path, sample()).step
    path = tmp_path / "checkpoint.h5"
    good = path.read_bytes()
    refused = 0
    for place in range(0, len(good), 61):
        damaged = bytearray(good)
        damaged[place] ^= 1 << place % 8
        path.write_bytes(damaged)
        try:
            read = read_checkpoint(tmp_path, SELF).step
        except InputError as error:
            assert "checkpoint.h5 is damaged" in str(error)
            refused += 1
        else:  # the bit lay in a gap between objects
            assert as_row(read) == as_row(step)
            assert np.array_equal(read.solution.function.u0, step.solution.function.u0)
            assert np.array_equal(read.solution.function.mesh.vertices, ring().vertices)
    assert refused > len(good) / 61 / 2
    for size in (0, 100, len(good) // 2, len(good) - 1):
        path.write_bytes(good[:size])
        with pytest.raises(InputError, match="damaged"):
            load(tmp_path)


def test_a_newer_format_and_a_missing_file_are_named(tmp_path):
    with pytest.raises(InputError, match="not a folder"):
        load(tmp_path / "typo")
    with pytest.raises(InputError, match="holds no checkpoint.h5"):
        load(tmp_path)
    save(tmp_path, sample())
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
        file.attrs["format"] = 99
    with pytest.raises(InputError, match="format 99, from a newer pwg"):
        load(tmp_path)


@contextmanager
def file_size_limit(size):
    """Make any write past `size` bytes of a file fail, within the block."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.mpi
@pytest.mark.parametrize("size", [0, 1000, 30_000])
def test_a_refused_write_fails_on_all_ranks_and_keeps_the_old_file(shared_path, size):
    save(shared_path, sample(WORLD))
    good = (shared_path / "checkpoint.h5").read_bytes()
    larger = sample(WORLD, rounds=6)
    with pytest.raises(PwgError, match="cannot write .*checkpoint.h5"), file_size_limit(size):
        save(shared_path, larger)
    WORLD.Barrier()
    assert [file.name for file in shared_path.iterdir()] == ["checkpoint.h5"]
    assert (shared_path / "checkpoint.h5").read_bytes() == good
