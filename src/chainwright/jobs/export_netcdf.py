"""Write one method's posterior as NetCDF."""

from chainwright.export.netcdf import write_netcdf
from chainwright.jobs.job import Job, run
from chainwright.problem_file import read_problem


def main(job: Job) -> None:
    write_netcdf(read_problem(job.input("problem")), job.input("stage").parent, job.output("file"))


if __name__ == "__main__":
    run(main)
