# Forecasts made as of past dates, and their scores.
#
# A refit of the paper's model is one job: it is short, and its stages keep their checkpoints all the same.
# Those of the renewal model are shorter still, so a job makes several, in memory.

REFIT_FILES = {
    "forecast": f"{RESULTS}/{{problem}}/backtest/{{date}}/forecast.tsv",
    "fit": f"{RESULTS}/{{problem}}/backtest/{{date}}/fit.json",
}
DATE = r"\d{4}-\d\d-\d\d"


rule refit:
    """Choose n, fit and forecast one region from only its counts up to one date."""
    input:
        files=lambda w: REGIONS.backtest_files(w.problem),
    output:
        **REFIT_FILES,
        periods=f"{RESULTS}/{{problem}}/backtest/{{date}}/periods.tsv",
    log:
        f"{LOGS}/{{problem}}/backtest/{{date}}.log",
    benchmark:
        f"{LOGS}/{{problem}}/backtest/{{date}}.benchmark.tsv"
    wildcard_constraints:
        problem=any_of(REGIONS.named("seir")),
        date=DATE,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(45),
    params:
        **job_params("refit", lambda w: REGIONS.refit(w.problem, w.date)),
    shell:
        "{params.command} {log:q}"


for first, members in REGIONS.batches(REGIONS.named("renewal", batched=True), refits=True).items():

    rule:
        name:
            f"refit_from_{first}"
        input:
            files=REGIONS.backtest_files(*members),
        output:
            **{
                key: [path.replace("{problem}", name) for name in members]
                for key, path in REFIT_FILES.items()
            },
        log:
            f"{LOGS}/{first}/backtest/{{date}}.log",
        benchmark:
            f"{LOGS}/{first}/backtest/{{date}}.benchmark.tsv"
        wildcard_constraints:
            date=DATE,
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=growing(2000),
            runtime=growing(10 + 2 * len(members)),
        params:
            **job_params("refit_batch", lambda w, members=members: REGIONS.refit_batch(members, w.date)),
        shell:
            "{params.command} {log:q}"


rule compared_models:
    """List the other models that have forecasts of the backtest's dates, and choose their baseline."""
    input:
        files=lambda w: REGIONS.compared_files(),
    output:
        models=f"{RESULTS}/forecasts/backtest/compared_models.json",
    log:
        f"{LOGS}/compared_models.log",
    # Bad input should stop the run before any sampling.
    priority: 50
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params("compared_models", lambda w: REGIONS.comparison),
    shell:
        "{params.command} {log:q}"


rule backtest:
    """Score every region's forecasts of the configured past dates."""
    input:
        forecasts=lambda w: REGIONS.each(REFIT_FILES["forecast"]),
        fits=lambda w: REGIONS.each(REFIT_FILES["fit"]),
        compared=rules.compared_models.output if REGIONS.backtest["compare"] else [],
        files=lambda w: REGIONS.backtest_files(*REGIONS.plans),
    output:
        **({"models": f"{RESULTS}/tables/backtest_models.tsv"} if REGIONS.backtest["compare"] else {}),
        scores=f"{RESULTS}/tables/backtest.tsv",
        summary=f"{RESULTS}/tables/backtest_summary.tsv",
        hub=directory(f"{RESULTS}/forecasts/backtest/model-output"),
    log:
        f"{LOGS}/backtest.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params("backtest", lambda w: REGIONS.scoring()),
    shell:
        "{params.command} {log:q}"
