# Forecasts made as of past dates, and their scores.
#
# A refit is one job: it is short, and its stages keep their checkpoints all the same.


rule refit:
    """Choose n, fit and forecast one region from only its counts up to one date."""
    input:
        files=lambda w: REGIONS.data_files(w.problem),
    output:
        periods=f"{RESULTS}/{{problem}}/backtest/{{date}}/periods.tsv",
        forecast=f"{RESULTS}/{{problem}}/backtest/{{date}}/forecast.tsv",
    log:
        f"{LOGS}/{{problem}}/backtest/{{date}}.log",
    benchmark:
        f"{LOGS}/{{problem}}/backtest/{{date}}.benchmark.tsv"
    wildcard_constraints:
        date=r"\d{4}-\d\d-\d\d",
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


rule backtest:
    """Score every region's forecasts of the configured past dates."""
    input:
        forecasts=lambda w: REGIONS.each(rules.refit.output.forecast),
        files=lambda w: REGIONS.data_files(*REGIONS.plans),
    output:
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
        **job_params("backtest", {"data": {name: REGIONS.data(name) for name in REGIONS.plans}}),
    shell:
        "{params.command} {log:q}"
