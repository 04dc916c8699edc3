"""Jobs that write problems and draws in the layouts of other programs."""

from pathlib import Path


def petab(problem: Path, output: Path) -> None:
    """Write one problem as PEtab v2."""
    from chainwright.analysis.export.petab import write_petab
    from chainwright.store.problem_file import read_problem

    write_petab(read_problem(problem), output)


def netcdf(problem: Path, derived: Path, draws: Path, output: Path) -> None:
    """Write one method's posterior as NetCDF."""
    from chainwright.analysis.export.files import write_netcdf
    from chainwright.analysis.predictive.derived import Derived
    from chainwright.store.derived_file import read_derived
    from chainwright.store.problem_file import read_problem

    prepared = read_problem(problem)
    write_netcdf(prepared, draws.parent, output, Derived(prepared, read_derived(derived)))


def combined_params(draws: Path, output: Path) -> None:
    """Write one method's posterior as PyBNF's combined_params.txt."""
    from chainwright.analysis.export.files import write_combined_params

    write_combined_params(draws.parent, output)
