# Diagnostics, summaries and predictive checks: one job for each problem, then the shared tables.

from chainwright.analysis.diagnostics.columns import ANALYSIS_TABLES, TABLES
from chainwright.analysis.report.scope import ReportScope, caption_file

SCOPE = ReportScope(CAMPAIGN, RESULTS)
# Snakemake knows the targets only once it has read every rule.
targets = lambda: SESSION.targets
groups_in_scope = lambda: SCOPE.groups(targets())


rule analyse:
    """Diagnose and summarise one method's draws, or two methods' and their agreement."""
    input:
        unpack(lambda w: {method: SCOPE.stages(w.problem, method) for method in w.methods.split("_vs_")}),
        problem=lambda w: problem_file(w.problem),
        derived=lambda w: SCOPE.derived(w.problem),
    output:
        **{name: f"{RESULTS}/{{problem}}/analysis/{{methods}}/{name}.tsv" for name in ANALYSIS_TABLES},
        predictive=f"{RESULTS}/{{problem}}/analysis/{{methods}}/predictive.parquet",
        provenance=f"{RESULTS}/{{problem}}/analysis/{{methods}}/provenance.json",
    log:
        f"{LOGS}/{{problem}}/analyse_{{methods}}.log",
    benchmark:
        f"{LOGS}/{{problem}}/analyse_{{methods}}.benchmark.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params(
            "analyse",
            lambda w: {
                "methods": w.methods.split("_vs_"),
                "seed": CAMPAIGN.seed,
                **SCOPE.look(w.problem, "exact"),
            },
        ),
    shell:
        "{params.command} {log:q}"


rule check_modes:
    """Find out whether other methods sit in a mode that tempered shows to be minor."""
    input:
        problem=lambda w: problem_file(w.problem),
        tempered=lambda w: stage_outputs(w.problem, DEFAULT_METHOD),
        others=lambda w: [stage_outputs(w.problem, method)[0] for method in w.methods.split("_and_")],
    output:
        table=f"{RESULTS}/{{problem}}/analysis/modes_of_{{methods}}.tsv",
    log:
        f"{LOGS}/{{problem}}/modes_of_{{methods}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params("check_modes"),
    shell:
        "{params.command} {log:q}"


rule trajectories:
    """Simulate the observables of output_trajectory and output_noise_trajectory at posterior draws."""
    input:
        problem=lambda w: problem_file(w.problem),
        draws=lambda w: stage_outputs(w.problem, w.method),
    output:
        trajectories=f"{RESULTS}/{{problem}}/trajectories/{{method}}.parquet",
    log:
        f"{LOGS}/{{problem}}/{{method}}/trajectories.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params(
            "trajectories",
            lambda w: {
                "seed": CAMPAIGN.seed,
                **SCOPE.look(w.problem, "output_trajectory", "output_noise_trajectory"),
            },
        ),
    shell:
        "{params.command} {log:q}"


rule tables:
    """Join the problems' rows into the shared tables."""
    input:
        unpack(
            lambda w: {
                name: [SCOPE.analysis(group, f"{name}.tsv") for group in groups_in_scope()]
                for name in ANALYSIS_TABLES
            }
        ),
        mode_check=lambda w: SCOPE.mode_checks(groups_in_scope()),
    output:
        **{
            name: report(
                f"{RESULTS}/tables/{name}.tsv", caption_file(name), category="Tables", labels={"table": name}
            )
            for name in TABLES
        },
    log:
        f"{LOGS}/tables.log",
    # A cluster's copy of Snakemake would not know the targets.
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params(
            "tables",
            {
                "published_ess": {
                    name: plan.presentation["published_ess"]
                    for name, plan in CAMPAIGN.problems.items()
                    if "published_ess" in plan.presentation
                }
            },
        ),
    shell:
        "{params.command} {log:q}"
