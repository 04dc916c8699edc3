"""Draw a problem's panels and the plots for the page, or figure 1."""

from chainwright.analysis.figures.fit_plots import save_plots
from chainwright.analysis.figures.marginals import marginals_figure
from chainwright.analysis.figures.panels import panels, read_scene
from chainwright.analysis.figures.style import save_figure
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.report.scope import main_method
from chainwright.store.derived_file import read_derived
from chainwright.store.problem_file import read_problem
from chainwright.workflow.jobs.job import Job, run


def main(job: Job) -> None:
    problem = read_problem(job.input("problem"))
    stages = {summary.parent.parent.name: summary.parent for summary in job.inputs["draws"]}
    derived = Derived(problem, read_derived(job.input("derived")))
    subject = read_scene(problem, stages, job.inputs["analysis"][0].parent, job.spec["look"], derived)
    if "figure_1" in job.outputs:
        figure = marginals_figure(subject, job.spec["look"]["figure_1"])
        save_figure(figure, job.output("figure_1").with_suffix(""))
        return
    for letter, figure in panels(subject):
        save_figure(figure, job.output(letter).with_suffix(""))
    results = {result.sample.method: result for result in subject.results}
    save_plots(subject, results[main_method(list(results))], job.output("plots"))


if __name__ == "__main__":
    run(main)
