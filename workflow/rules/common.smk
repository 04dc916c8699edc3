# The campaign, and the functions that the rules share. docs/architecture.md shows how to write a rule.

from chainwright.analysis.report.scope import caption_file
from chainwright.analysis.report.scope import ReportScope, any_of
from chainwright.inference.base import STAGES
from chainwright.inference.methods import DEFAULT_METHOD, METHODS
from chainwright.locations import bundled_root
from chainwright.workflow.rules.answers import AnswerJobs
from chainwright.workflow.rules.params import growing, job_params
from chainwright.workflow.rules.regions import RegionJobs
from chainwright.workflow.rules.session import Session, local

SESSION = Session(workflow)
CAMPAIGN = SESSION.campaign
ENVIRONMENT = str(bundled_root() / "workflow" / "envs" / "jobs.yaml")
RESULTS = local(CAMPAIGN.results_dir)
LOGS = f"{RESULTS}/logs"

# Which methods' results the report covers, and the settings of the jobs of answers and of regions.
COVERAGE = ReportScope(CAMPAIGN, RESULTS)
ANSWER_JOBS = AnswerJobs(COVERAGE)
REGION_JOBS = RegionJobs(CAMPAIGN)


# In a path, <results> is the config's `results_dir`.
pathvars:
    results=RESULTS,
    retrieved=local(CAMPAIGN.retrieved_dir),


wildcard_constraints:
    problem=any_of(CAMPAIGN.problems),
    method="|".join(METHODS),
    stage="|".join(STAGES),
    batch=r"\d+",
    part=r"\d+",


def problem_file(problem):
    return f"{RESULTS}/{problem}/problem.json"


def stage_outputs(problem, method, stage="stationary"):
    """A list of one file, the summary that marks the stage as whole. The draws lie beside it."""
    return [f"{RESULTS}/{problem}/{method}/{stage}/_stage.json"]


def all_stages(problem, methods):
    """The summary of each stage of these methods."""
    plans = CAMPAIGN.problems[problem].methods
    return [
        summary
        for method in methods
        for stage in plans[method].lengths
        for summary in stage_outputs(problem, method, stage)
    ]


def every_stage(method=None):
    """The summary of each stage of a method, or of the default methods, on every problem."""
    return [
        summary
        for name, plan in CAMPAIGN.problems.items()
        for summary in all_stages(name, plan.methods.keys() & {method} if method else plan.default_methods)
    ]


def reported_groups():
    """A group is a problem with one method, or with two that are compared. These are the run's."""
    return COVERAGE.groups(SESSION.targets)


def figure_inputs(group):
    analysis = f"<results>/{group.problem}/analysis/{group.name}"
    return {
        "problem": f"<results>/{group.problem}/problem.json",
        "derived": f"<results>/{group.problem}/derived.json",
        "draws": [f"<results>/{group.problem}/{method}/stationary/_stage.json" for method in group.methods],
        "analysis": [
            f"{analysis}/{file}" for file in ("convergence.tsv", "best_fit.tsv", "predictive.parquet")
        ],
    }


def as_panel(path):
    """A panel, with its caption for `snakemake --report`."""
    letter = path.removesuffix(".png")[-1]
    caption = caption_file(f"panel_{letter}")
    return report(path, caption, category="Figures", subcategory="{prefix}", labels={"panel": letter})


def as_table(path, name):
    return report(path, caption_file(name), category="Tables", labels={"table": name})


def reported_panels(wildcards):
    return [
        f"<results>/figures/{group.prefix}_{letter}.{suffix}"
        for group in reported_groups()
        for letter in group.letters
        for suffix in ("png", "pdf")
    ]


def reported_figure_1(wildcards):
    return rules.figure_1.output if COVERAGE.figure_1() in reported_groups() else []


def reported_trajectories(wildcards):
    return [path for group in reported_groups() for path in COVERAGE.trajectories(group)]


def reported_answers(wildcards):
    return ANSWER_JOBS.for_page(SESSION.targets)


def campaign_results(wildcards):
    """Naming the page's inputs too has Snakemake remake one that was deleted, though the page is there."""
    return [
        *rules.page.output,
        *rules.tables.output,
        *reported_answers(wildcards),
        *reported_panels(wildcards),
        *reported_figure_1(wildcards),
        *reported_trajectories(wildcards),
    ]


def of_regions(pattern, names=None):
    """An input: the pattern's file for those regions, or for all, and for each backtest date if it has one."""
    return lambda wildcards: REGION_JOBS.each(pattern, names)


def forecast_results(wildcards):
    return [
        *rules.forecast_tables.output,
        *(rules.submissions.output if REGION_JOBS.submitted else []),
        *REGION_JOBS.each("<results>/figures/{problem}_forecast.png"),
        *REGION_JOBS.each(
            "<results>/figures/{problem}_reproduction.png", REGION_JOBS.named("renewal", batched=True)
        ),
    ]
