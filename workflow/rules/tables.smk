# Diagnostics, summaries and predictive checks: one job for each problem, then the shared tables.

from chainwright.analysis.diagnostics.columns import ANALYSIS_TABLES, TABLES


rule analyse:
    """Diagnose and summarise one method's draws, or two methods' and their agreement, as in am_vs_mh."""
    input:
        problem="<results>/{problem}/problem.json",
        derived="<results>/{problem}/derived.json",
        stages=lambda w: all_stages(w.problem, w.methods.split("_vs_")),
    output:
        **{name: f"<results>/{{problem}}/analysis/{{methods}}/{name}.tsv" for name in ANALYSIS_TABLES},
        predictive="<results>/{problem}/analysis/{methods}/predictive.parquet",
        provenance="<results>/{problem}/analysis/{methods}/provenance.json",
    log:
        "<results>/logs/{problem}/analyse_{methods}.log",
    benchmark:
        "<results>/logs/{problem}/analyse_{methods}.benchmark.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params(
            "diagnostics",
            lambda w: {
                "methods": w.methods.split("_vs_"),
                "seed": CAMPAIGN.seed,
                **COVERAGE.look(w.problem, "exact"),
            },
        ),
    shell:
        r"""
        {params.chainwright} diagnostics.analyse \
            --problem {input.problem:q} \
            --derived {input.derived:q} \
            --stages {input.stages:q} \
            --outputs {output:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule check_modes:
    """Find out whether other methods sit in a mode that tempered shows to be minor."""
    input:
        problem="<results>/{problem}/problem.json",
        tempered="<results>/{problem}/tempered/stationary/_stage.json",
        others=lambda w: [
            f"<results>/{w.problem}/{method}/stationary/_stage.json" for method in w.methods.split("_and_")
        ],
    output:
        table="<results>/{problem}/analysis/modes_of_{methods}.tsv",
    log:
        "<results>/logs/{problem}/modes_of_{methods}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params("diagnostics"),
    shell:
        r"""
        {params.chainwright} diagnostics.check_modes \
            --problem {input.problem:q} \
            --tempered {input.tempered:q} \
            --others {input.others:q} \
            --output {output.table:q} \
            --log {log:q}
        """


rule trajectories:
    """Simulate the observables of output_trajectory and output_noise_trajectory at posterior draws."""
    input:
        problem="<results>/{problem}/problem.json",
        draws="<results>/{problem}/{method}/stationary/_stage.json",
    output:
        trajectories="<results>/{problem}/trajectories/{method}.parquet",
    log:
        "<results>/logs/{problem}/{method}/trajectories.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params(
            "diagnostics",
            lambda w: {
                "seed": CAMPAIGN.seed,
                **COVERAGE.look(w.problem, "output_trajectory", "output_noise_trajectory"),
            },
        ),
    shell:
        r"""
        {params.chainwright} diagnostics.simulate \
            --problem {input.problem:q} \
            --draws {input.draws:q} \
            --output {output.trajectories:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule tables:
    """Join the problems' rows into the shared tables."""
    input:
        analyses=lambda w: [
            f"<results>/{group.problem}/analysis/{group.name}/{name}.tsv"
            for group in reported_groups()
            for name in ANALYSIS_TABLES
        ],
        mode_checks=lambda w: COVERAGE.mode_checks(reported_groups()),
    output:
        **{name: as_table(f"<results>/tables/{name}.tsv", name) for name in TABLES},
    log:
        "<results>/logs/tables.log",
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
        r"""
        {params.chainwright} tables.join \
            --analyses {input.analyses:q} \
            --mode-checks {input.mode_checks:q} \
            --outputs {output:q} \
            --log {log:q} <<<{params.settings:q}
        """
