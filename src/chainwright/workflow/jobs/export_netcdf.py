"""Write one method's posterior as NetCDF."""

from chainwright.analysis.export.files import write_netcdf
from chainwright.analysis.predictive.derived import Derived
from chainwright.store.derived_file import read_derived
from chainwright.store.problem_file import read_problem
from chainwright.workflow.jobs.job import Job, run


def main(job: Job) -> None:
    problem = read_problem(job.input("problem"))
    derived = Derived(problem, read_derived(job.input("derived")))
    write_netcdf(problem, job.input("stage").parent, job.output("file"), derived)


if __name__ == "__main__":
    run(main)
