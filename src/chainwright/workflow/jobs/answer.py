"""Answer one question of one problem, or of several that are compared."""

import math
from functools import cached_property

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.diagnostics.sample import read_sample
from chainwright.analysis.figures.style import save_figure
from chainwright.analysis.verdict.checks import Checks
from chainwright.analysis.verdict.judge import stage_checks
from chainwright.analysis.verdict.words import warnings_of
from chainwright.core.arrays import Array
from chainwright.core.progress import PASSING, Position, progress, report
from chainwright.inference.base import Seed
from chainwright.inputs.plan import MethodPlan
from chainwright.store.layout import read_summary, write_record
from chainwright.store.problem_file import read_problem
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Job, run


class _Question:
    """A method for each kind of answer, which imports only what it needs."""

    def __init__(self, job: Job) -> None:
        self.job, self.seed = job, job.spec["seed"]
        self.problems = [read_problem(path) for path in job.inputs["problems"]]
        self.problem, self.look, self.asked = (
            self.problems[0],
            job.spec.get("look", {}),
            job.spec.get("questions", {}),
        )
        self.rng = Seed(self.seed, self.problem.name, job.spec["kind"]).generator(0, "answer")
        self.stages = [summary.parent for summary in job.inputs["draws"]]
        self.stoppings = [read_summary(stage)["stopping"] for stage in self.stages]

    @cached_property
    def draws(self) -> list[dict[str, Array]]:
        return [
            read_sample(stage, one.prior).columns
            for one, stage in zip(self.problems, self.stages, strict=False)
        ]

    @cached_property
    def checks(self) -> list[Checks]:
        return list(map(stage_checks, self.problems, self.stages))

    def warnings(self) -> list[str]:
        pairs = zip(self.problems, self.checks, strict=False)
        return [text for problem, checks in pairs for text in warnings_of(problem.name, checks)]

    def prior(self) -> Answer:
        from chainwright.analysis.answers.prior_check import prior_check

        return prior_check(self.problem, self.rng, self.look)

    def fit(self) -> Answer:
        from chainwright.analysis.answers.fit import find_fit

        return find_fit(self.problem, self.seed, self.asked["fit"]["effort"], self.look)

    def profiles(self) -> Answer:
        from chainwright.analysis.answers.profiles import profile_likelihoods

        best = read_table(self.job.input("fit"))["value"].to_numpy(dtype=float)
        return profile_likelihoods(self.problem, best, self.asked["profiles"], self.look)

    def identifiability(self) -> Answer:
        from chainwright.analysis.answers.identifiability import identifiability

        return identifiability(self.problem, self.draws[0], self.checks[0], self.rng, self.look)

    def predict(self) -> Answer:
        from chainwright.analysis.answers.predict import predictions

        return predictions(self.problem, self.draws[0], self.asked, self.look)

    def recover(self) -> Answer:
        from chainwright.analysis.answers.recovery import recovery
        from chainwright.campaign.refits import refitter

        settings = self.asked["recover"]

        def count(done: int) -> None:
            detail = f"{done} of {settings['replicates']} refits"
            progress.info("%s: %s", self.problem.name, detail, extra=PASSING)
            report(Position("recover", detail, done / settings["replicates"]))

        refit = refitter(MethodPlan(**self.job.spec["plan"]), self.seed, self.job.threads, count)
        draws = self.draws[0] if self.draws else None
        return recovery(self.problem, draws, settings["replicates"], refit, self.rng, self.look)

    def compare(self) -> Answer:
        from chainwright.analysis.answers.comparison import Contender, comparison

        contenders = {}
        for problem, draws, stopping in zip(self.problems, self.draws, self.stoppings, strict=True):
            evidence = ((stopping or {}).get(key) for key in ("log_evidence", "standard_error"))
            contenders[problem.name] = Contender(
                problem, draws, *(math.nan if one is None else one for one in evidence)
            )
        return comparison(contenders)


def main(job: Job) -> None:
    question, kind, owner = _Question(job), job.spec["kind"], job.wildcards["owner"]
    answer: Answer = getattr(question, kind)()
    for name, table in answer.tables.items():
        label = "comparison" if kind == "compare" else "problem"
        write_table(table.assign(**{label: owner})[[label, *table.columns]], job.output(name))
    for name, figure in answer.draw().items():
        save_figure(figure, job.output(f"figure_{name}").with_suffix(""))
    words = {"warnings": question.warnings(), "findings": answer.findings}
    write_record(job.output("findings"), {"owner": owner, "kind": kind, **words})


if __name__ == "__main__":
    run(main)
