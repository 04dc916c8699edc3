# Forecasts made as of past dates, and their scores.
#
# A refit of the paper's model is one job: it is short, and its stages keep their checkpoints all the same.
# Those of the renewal model are shorter still, so a job makes several, in memory.

DATE = r"\d{4}-\d\d-\d\d"
# A refit draws nothing, so an edit of the charts must not repeat it.
CHARTS = ["workflow.jobs.charts"]


rule refit:
    """Choose n, fit and forecast one region from only its counts up to one date."""
    input:
        files=lambda w: REGION_JOBS.backtest_files(w.problem),
    output:
        periods="<results>/{problem}/backtest/{date}/periods.tsv",
        forecast="<results>/{problem}/backtest/{date}/forecast.tsv",
        fit="<results>/{problem}/backtest/{date}/fit.json",
    log:
        "<results>/logs/{problem}/backtest/{date}.log",
    benchmark:
        "<results>/logs/{problem}/backtest/{date}.benchmark.tsv"
    wildcard_constraints:
        problem=any_of(REGION_JOBS.named("seir")),
        date=DATE,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(45),
    params:
        **job_params("fits", lambda w: REGION_JOBS.refit(w.problem, w.date), without=CHARTS),
    shell:
        r"""
        {params.chainwright} fits.refit \
            --region {wildcards.problem:q} \
            --date {wildcards.date:q} \
            --periods {output.periods:q} \
            --forecast {output.forecast:q} \
            --fit {output.fit:q} \
            --log {log:q} <<<{params.settings:q}
        """


# Each batch of regions of the renewal model has a rule, such as refit_from_flu_01.
for first, members in REGION_JOBS.batches(REGION_JOBS.named("renewal", batched=True), refits=True).items():

    rule:
        name:
            f"refit_from_{first}"
        input:
            files=REGION_JOBS.backtest_files(*members),
        output:
            forecast=[f"<results>/{problem}/backtest/{{date}}/forecast.tsv" for problem in members],
            fit=[f"<results>/{problem}/backtest/{{date}}/fit.json" for problem in members],
        log:
            f"<results>/logs/{first}/backtest/{{date}}.log",
        benchmark:
            f"<results>/logs/{first}/backtest/{{date}}.benchmark.tsv"
        wildcard_constraints:
            date=DATE,
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=growing(2000),
            runtime=growing(10 + 2 * len(members)),
        params:
            **job_params(
                "fits", lambda w, members=members: REGION_JOBS.refit_batch(members, w.date), without=CHARTS
            ),
        shell:
            r"""
            {params.chainwright} fits.refit_batch \
                --date {wildcards.date:q} \
                --forecasts {output.forecast:q} \
                --fits {output.fit:q} \
                --log {log:q} <<<{params.settings:q}
            """


rule compared_models:
    """List the other models that have forecasts of the backtest's dates, and choose their baseline."""
    input:
        files=lambda w: REGION_JOBS.compared_files(),
    output:
        models="<results>/forecasts/backtest/compared_models.json",
    log:
        "<results>/logs/compared_models.log",
    # Bad input should stop the run before any sampling.
    priority: 50
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params("backtest", lambda w: REGION_JOBS.comparison),
    shell:
        r"""
        {params.chainwright} backtest.compared_models \
            --output {output.models:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule backtest:
    """Score every region's forecasts of the configured past dates."""
    input:
        forecasts=of_regions("<results>/{problem}/backtest/{date}/forecast.tsv"),
        fits=of_regions("<results>/{problem}/backtest/{date}/fit.json"),
        compared=rules.compared_models.output if REGION_JOBS.backtest["compare"] else [],
        files=lambda w: REGION_JOBS.backtest_files(*REGION_JOBS.plans),
    output:
        **({"models": "<results>/tables/backtest_models.tsv"} if REGION_JOBS.backtest["compare"] else {}),
        scores="<results>/tables/backtest.tsv",
        summary="<results>/tables/backtest_summary.tsv",
        hub=directory("<results>/forecasts/backtest/model-output"),
    log:
        "<results>/logs/backtest.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params("backtest", lambda w: REGION_JOBS.scoring()),
        refits=lambda w, input: f"{RESULTS}/{{problem}}/backtest/{{date}}",
    shell:
        r"""
        {params.chainwright} backtest.score \
            --refits {params.refits:q} \
            --scores {output.scores:q} \
            --summary {output.summary:q} \
            --model-output {output.hub:q} \
            --log {log:q} <<<{params.settings:q}
        """
