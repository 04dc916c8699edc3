"""Simulate the trajectories that a problem asks for, at one method's posterior draws."""

from chainwright.analysis.diagnostics.sample import read_sample
from chainwright.analysis.predictive.bands import write_predictions
from chainwright.analysis.predictive.draws import affordable_draws, spread_points
from chainwright.analysis.predictive.trajectories import TRAJECTORY_DRAWS, trajectories
from chainwright.inference.base import Seed
from chainwright.store.problem_file import read_problem
from chainwright.workflow.jobs.job import Job, run


def main(job: Job) -> None:
    plain, noisy = (job.spec.get(key, []) for key in ("output_trajectory", "output_noise_trajectory"))
    seed = job.spec["seed"]
    problem = read_problem(job.input("problem"))
    sample = read_sample(job.input("draws").parent, problem.prior)
    rows = problem.row_slices[-1].stop * (
        1 + len(set(plain) - {series.name for series in problem.observations})
    )
    theta = spread_points(sample.columns, problem.parameter_names, affordable_draws(rows, TRAJECTORY_DRAWS))
    rng = Seed(seed, problem.name, sample.method).generator(0, "trajectories")
    write_predictions(trajectories(problem, theta, plain, noisy, rng), job.output("trajectories"), seed)


if __name__ == "__main__":
    run(main)
