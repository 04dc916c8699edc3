# Panels A to E of each problem, and figure 1. A prefix is S01 to S20 for the paper's problems, and else a name.


rule panels:
    """The fit (A), marginals (B), traces (C) and pairs (D and E) of two methods that are compared."""
    input:
        unpack(lambda w: figure_inputs(COVERAGE.by_prefix[w.prefix])),
    output:
        A=as_panel("<results>/figures/{prefix}_A.png"),
        B=as_panel("<results>/figures/{prefix}_B.png"),
        C=as_panel("<results>/figures/{prefix}_C.png"),
        D=as_panel("<results>/figures/{prefix}_D.png"),
        E=as_panel("<results>/figures/{prefix}_E.png"),
        pdf=[f"<results>/figures/{{prefix}}_{letter}.pdf" for letter in "ABCDE"],
        plots=directory("<results>/_page/{prefix}_plots"),
    log:
        "<results>/logs/figures/{prefix}.log",
    benchmark:
        "<results>/logs/figures/{prefix}.benchmark.tsv"
    wildcard_constraints:
        prefix=COVERAGE.prefixes(methods=2),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params("figures", lambda w: {"look": COVERAGE.look(COVERAGE.by_prefix[w.prefix].problem)}),
    shell:
        r"""
        {params.chainwright} figures.panels \
            --problem {input.problem:q} \
            --derived {input.derived:q} \
            --draws {input.draws:q} \
            --analysis {input.analysis:q} \
            --outputs {output:q} \
            --plots {output.plots:q} \
            --log {log:q} <<<{params.settings:q}
        """


use rule panels as panels_of_one_method with:
    output:
        A=as_panel("<results>/figures/{prefix}_A.png"),
        B=as_panel("<results>/figures/{prefix}_B.png"),
        C=as_panel("<results>/figures/{prefix}_C.png"),
        D=as_panel("<results>/figures/{prefix}_D.png"),
        pdf=[f"<results>/figures/{{prefix}}_{letter}.pdf" for letter in "ABCD"],
        plots=directory("<results>/_page/{prefix}_plots"),
    wildcard_constraints:
        prefix=COVERAGE.prefixes(methods=1),


rule figure_1:
    """The marginals that one problem's figure_1 setting selects."""
    input:
        unpack(lambda w: figure_inputs(COVERAGE.figure_1())),
    output:
        figure_1=report(
            "<results>/figures/figure_1.png",
            caption_file("figure_1"),
            category="Figures",
            subcategory="Figure 1",
            labels={"figure": "1"},
        ),
        pdf="<results>/figures/figure_1.pdf",
    log:
        "<results>/logs/figures/figure_1.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(10),
    params:
        **job_params(
            "figures",
            lambda w: {
                "look": COVERAGE.look(COVERAGE.figure_1().problem, "title", "units", "exact", "figure_1")
            },
        ),
    shell:
        r"""
        {params.chainwright} figures.figure_1 \
            --problem {input.problem:q} \
            --derived {input.derived:q} \
            --draws {input.draws:q} \
            --analysis {input.analysis:q} \
            --output {output.figure_1:q} \
            --log {log:q} <<<{params.settings:q}
        """
