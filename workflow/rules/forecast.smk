# The daily job of a region: choose n, refit from the last fit, forecast, and look for anomalies.
#
# Each forecast is also kept in <results>/{problem}/history. No rule declares that, so Snakemake never deletes it.


rule forecast:
    """Each region's forecast, with its charts, its submission and their page."""
    input:
        forecast_results,
        "<results>/forecast.html",


rule choose_n:
    """Compare the numbers of distancing periods by AIC and BIC."""
    input:
        files=lambda w: REGION_JOBS.data_files(w.problem),
    output:
        table="<results>/{problem}/periods.tsv",
    log:
        "<results>/logs/{problem}/choose_n.log",
    benchmark:
        "<results>/logs/{problem}/choose_n.benchmark.tsv"
    priority: 50
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(30),
    params:
        **job_params("periods", lambda w: REGION_JOBS.choice(w.problem)),
    shell:
        r"""
        {params.chainwright} periods.choose_n \
            --region {wildcards.problem:q} \
            --output {output.table:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule periods:
    """The comparison of n for every region, those with a fixed n included."""
    input:
        tables=lambda w: REGION_JOBS.each("<results>/{problem}/periods.tsv", REGION_JOBS.with_periods()),
    output:
        table="<results>/tables/periods.tsv",
    log:
        "<results>/logs/periods.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params("tables", {"n": REGION_JOBS.configured_n}),
    shell:
        r"""
        {params.chainwright} tables.periods \
            --tables {input.tables:q} \
            --output {output.table:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule earlier_fit:
    """Fetch the last fit to fewer days, for the refit to start from."""
    input:
        problem="<results>/{problem}/problem.json",
    output:
        choice="<results>/{problem}/earlier_fit/choice.json",
    log:
        "<results>/logs/{problem}/earlier_fit.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params(None, lambda w: {"origin": CAMPAIGN.problems[w.problem].definition["origin"]}),
    shell:
        r"""
        {params.chainwright} bookkeeping.earlier_fit \
            --problem {input.problem:q} \
            --choice {output.choice:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule forecast_region:
    """Quantiles of the counts, and the days that earlier forecasts did not allow for."""
    input:
        problem="<results>/{problem}/problem.json",
        fit="<results>/{problem}/tempered/stationary/_stage.json",
        files=lambda w: REGION_JOBS.data_files(w.problem),
    output:
        forecast="<results>/{problem}/forecast.tsv",
        anomalies="<results>/{problem}/anomalies.tsv",
    log:
        "<results>/logs/{problem}/forecast.log",
    wildcard_constraints:
        problem=any_of(REGION_JOBS.named("seir")),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(10),
    params:
        **job_params("forecasts", lambda w: REGION_JOBS.forecast(w.problem)),
    shell:
        r"""
        {params.chainwright} forecasts.forecast \
            --problem {input.problem:q} \
            --fit {input.fit:q} \
            --output {output.forecast:q} \
            --log {log:q} <<<{params.settings:q}
        """


use rule forecast_region as forecast_renewal with:
    output:
        forecast="<results>/{problem}/forecast.tsv",
        anomalies="<results>/{problem}/anomalies.tsv",
        reproduction="<results>/{problem}/reproduction.tsv",
    wildcard_constraints:
        problem=any_of(REGION_JOBS.named("renewal")),


rule fan_chart:
    """The fit and the forecast as nested intervals, with the counts."""
    input:
        forecast="<results>/{problem}/forecast.tsv",
        anomalies="<results>/{problem}/anomalies.tsv",
        fit="<results>/{problem}/tempered/stationary/_stage.json",
    output:
        png="<results>/figures/{problem}_forecast.png",
        pdf="<results>/figures/{problem}_forecast.pdf",
    log:
        "<results>/logs/{problem}/fan_chart.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        **job_params("charts", lambda w: {"title": REGION_JOBS.title(w.problem)}),
    shell:
        r"""
        {params.chainwright} charts.fan \
            --forecast {input.forecast:q} \
            --anomalies {input.anomalies:q} \
            --fit {input.fit:q} \
            --output {output.png:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule reproduction_chart:
    """R(t) over the fitted days."""
    input:
        table="<results>/{problem}/reproduction.tsv",
    output:
        png="<results>/figures/{problem}_reproduction.png",
        pdf="<results>/figures/{problem}_reproduction.pdf",
    log:
        "<results>/logs/{problem}/reproduction_chart.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        **job_params("charts", lambda w: {"title": REGION_JOBS.title(w.problem)}),
    shell:
        r"""
        {params.chainwright} charts.reproduction \
            --table {input.table:q} \
            --output {output.png:q} \
            --log {log:q} <<<{params.settings:q}
        """


# An entry with `locations` has a rule for each batch of them, such as forecast_from_flu_01. A fit takes seconds,
# and the dozen jobs of a region of its own would take longer to start.
for first, members in REGION_JOBS.batches(CAMPAIGN.batched).items():

    rule:
        name:
            f"forecast_from_{first}"
        input:
            files=REGION_JOBS.data_files(*members),
        output:
            problem=expand("<results>/{problem}/problem.json", problem=members),
            fit=expand("<results>/{problem}/tempered/stationary/_stage.json", problem=members),
            forecast=expand("<results>/{problem}/forecast.tsv", problem=members),
            anomalies=expand("<results>/{problem}/anomalies.tsv", problem=members),
            reproduction=expand("<results>/{problem}/reproduction.tsv", problem=members),
            png=expand("<results>/figures/{problem}_forecast.png", problem=members),
            pdf=expand("<results>/figures/{problem}_forecast.pdf", problem=members),
            reproduction_png=expand("<results>/figures/{problem}_reproduction.png", problem=members),
            reproduction_pdf=expand("<results>/figures/{problem}_reproduction.pdf", problem=members),
        log:
            f"<results>/logs/{first}/forecast_batch.log",
        benchmark:
            f"<results>/logs/{first}/forecast_batch.benchmark.tsv"
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=growing(2000),
            runtime=growing(10 + 2 * len(members)),
        params:
            **job_params("fits", REGION_JOBS.forecast_batch(members)),
        shell:
            r"""
            {params.chainwright} fits.forecast_batch \
                --problems {output.problem:q} \
                --forecasts {output.forecast:q} \
                --fan-charts {output.png:q} \
                --reproduction-charts {output.reproduction_png:q} \
                --log {log:q} <<<{params.settings:q}
            """


rule submissions:
    """The forecasts as each hub asks for them, checked against its tasks.json."""
    input:
        forecasts=of_regions("<results>/{problem}/forecast.tsv", REGION_JOBS.submitted),
        fits=of_regions("<results>/{problem}/tempered/stationary/_stage.json", REGION_JOBS.submitted),
        tasks=sorted({local(settings["tasks"]) for settings in REGION_JOBS.submitted.values()}),
    output:
        table="<results>/tables/submissions.tsv",
    log:
        "<results>/logs/submissions.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params("submissions", {"regions": REGION_JOBS.submitted}),
    shell:
        r"""
        {params.chainwright} submissions.submit \
            --forecasts {input.forecasts:q} \
            --fits {input.fits:q} \
            --output {output.table:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule forecast_tables:
    """One row for each region's forecast, its anomalies, and the files for a forecast hub."""
    input:
        forecasts=of_regions("<results>/{problem}/forecast.tsv"),
        anomalies=of_regions("<results>/{problem}/anomalies.tsv"),
        fits=of_regions("<results>/{problem}/tempered/stationary/_stage.json"),
        earlier=of_regions("<results>/{problem}/earlier_fit/choice.json", REGION_JOBS.warm_started),
    output:
        forecasts="<results>/tables/forecasts.tsv",
        anomalies="<results>/tables/anomalies.tsv",
        hub=directory("<results>/forecasts/model-output"),
    log:
        "<results>/logs/forecast_tables.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params("forecasts"),
    shell:
        r"""
        {params.chainwright} forecasts.gather \
            --forecasts {input.forecasts:q} \
            --anomalies {input.anomalies:q} \
            --fits {input.fits:q} \
            --earlier-fits {input.earlier:q} \
            --forecast-table {output.forecasts:q} \
            --anomaly-table {output.anomalies:q} \
            --model-output {output.hub:q} \
            --log {log:q}
        """
