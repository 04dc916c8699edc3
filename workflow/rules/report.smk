# The pages that a run ends with.

from chainwright.workflow.rules.report import awaited, forecast_contents, page_contents


rule page:
    """Each problem's answer, whether to trust it, and its diagnostics."""
    input:
        problems=[f"<results>/{name}/problem.json" for name in CAMPAIGN.problems],
        tables=rules.tables.output,
        panels=reported_panels,
        plots=lambda w: [f"<results>/_page/{group.prefix}_plots" for group in reported_groups()],
        figure_1=reported_figure_1,
        trajectories=reported_trajectories,
        answers=reported_answers,
        awaited=lambda w: awaited(SESSION.targets),
        forecasts=lambda w: forecast_results(w) if "forecast" in SESSION.targets else [],
    output:
        page="<results>/index.html",
        overview="<results>/tables/overview.tsv",
        estimates="<results>/tables/estimates.tsv",
    log:
        "<results>/logs/page.log",
    # A cluster's copy of Snakemake would not know the targets.
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params(
            "pages",
            lambda w: page_contents(COVERAGE, ANSWER_JOBS, SESSION.targets),
            also=["analysis/report/templates/*"],
        ),
    shell:
        r"""
        {params.chainwright} pages.report \
            --problems {input.problems:q} \
            --tables {input.tables:q} \
            --figure-1 {input.figure_1:q} \
            --page {output.page:q} \
            --overview {output.overview:q} \
            --estimates {output.estimates:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule forecast_page:
    """Every region's forecast, on a page that waits for no diagnostics."""
    input:
        results=forecast_results,
    output:
        page="<results>/forecast.html",
    log:
        "<results>/logs/forecast_page.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params("pages", lambda w: forecast_contents(COVERAGE), also=["analysis/report/templates/*"]),
    shell:
        r"""
        {params.chainwright} pages.forecasts \
            --page {output.page:q} \
            --log {log:q} <<<{params.settings:q}
        """
