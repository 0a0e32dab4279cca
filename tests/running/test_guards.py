"""What a run refuses before it starts, and how it issues its warnings."""

import warnings

import pytest

import pwg
from pwg.solvers import strategies
from tests.running.test_running import case, contents
from tests.solvers.test_solver import petsc_options


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [1, 3])
def test_max_dofs_covers_the_first_mesh_to_the_unknown(degree):
    first = case(mesh__refine=2, method__degree=degree, mesh__cells=[3, 2])
    dofs = next(pwg.adapt(first)).dofs
    assert pwg.solve(first.with_settings({"adapt.max_dofs": dofs})).status == "max_dofs"
    for call in pwg.solve, pwg.check:
        with pytest.raises(pwg.InputError, match=f"first mesh already has {dofs:,} unknowns"):
            call(first.with_settings({"adapt.max_dofs": dofs - 1}))


def test_a_huge_first_mesh_is_not_built_and_costs_no_results(tmp_path):
    pwg.run(case(), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(pwg.InputError, match="max_dofs"):
        pwg.run(case(mesh__refine=12, adapt__max_dofs=1e6), tmp_path, force=True)
    assert contents(tmp_path) == before
    resumed = pwg.run(case(adapt__max_dofs=9, adapt__levels=5), tmp_path, resume=True)
    assert resumed.status == "max_dofs"


def test_without_mumps_there_is_a_message_and_no_fallback(monkeypatch):
    monkeypatch.setattr(strategies, "has_mumps", lambda: False)
    with pytest.raises(pwg.InputError, match='"direct", but this PETSc has no MUMPS'):
        pwg.solve(case(solver__kind="direct"))
    assert pwg.solve(case()).solver == "gmres"
    refusal = pytest.raises(pwg.SolveError, match="no direct solver to fall back on")
    with petsc_options(ksp_max_it=0), refusal:
        pwg.solve(case())


@pytest.mark.parametrize(
    "settings",
    [{"equation__reaction": -1}, {"quantity__heat__flux": "left", "boundary__left__value": 1}],
    ids=["case", "result"],
)
def test_run_warns_as_solve_does_unless_verbose_or_monitored(tmp_path, settings):
    def warnings_from(call, *arguments, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call(case(**settings), *arguments, **options)
        return [(each.category, str(each.message)) for each in caught]

    assert warnings_from(pwg.run, tmp_path / "a") == warnings_from(pwg.solve) != []
    assert not warnings_from(pwg.run, tmp_path / "b", monitor=pwg.Monitor())
    assert not warnings_from(pwg.run, tmp_path / "c", verbose=True)
