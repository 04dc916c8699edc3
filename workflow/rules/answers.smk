# What is asked of a problem. Each line of KINDS, in analysis/answers/kinds.py, gets three rules. For `fit`:
#
#   fit_of_one   one problem's answer, in <results>/{problem}/answers/fit/
#   fit_page     the shared tables of all problems, and <results>/fit.html
#   fit          the target

from chainwright.analysis.answers.kinds import KINDS
from chainwright.store.derived_file import derived_part
from chainwright.workflow.rules.answers import answer_folder, code_of


rule derived:
    """Store the formulas of a problem's derived quantities, for all that reads its draws."""
    output:
        file="<results>/{problem}/derived.json",
    log:
        "<results>/logs/{problem}/derived.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params(None, lambda w: derived_part(CAMPAIGN.problems[w.problem].questions)),
    shell:
        r"""
        {params.chainwright} bookkeeping.derived \
            --output {output.file:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule same_data:
    """Refuse to compare problems whose data differ."""
    input:
        problems=lambda w: [f"<results>/{name}/problem.json" for name in CAMPAIGN.comparisons[w.owner]],
    output:
        file="<results>/_comparisons/{owner}/_same_data.json",
    log:
        "<results>/logs/_comparisons/{owner}/same_data.log",
    wildcard_constraints:
        owner=any_of(CAMPAIGN.comparisons),
    priority: 50
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params("problems"),
    shell:
        r"""
        {params.chainwright} problems.same_data \
            --problems {input.problems:q} \
            --output {output.file:q} \
            --log {log:q}
        """


for kind, files in KINDS.items():
    # The owner is a problem, or for `compare` a comparison.
    folder = answer_folder(kind, "{owner}")

    rule:
        name:
            f"{kind}_of_one"
        input:
            unpack(lambda w, *, kind=kind: ANSWER_JOBS.inputs(kind, w.owner)),
        output:
            **{name: f"<results>/{folder}/{name}.tsv" for name in files.tables},
            **{
                f"figure_{name}": report(
                    f"<results>/figures/{{owner}}_{name}.png",
                    caption_file(f"figure_{name}"),
                    category="Answers",
                    subcategory="{owner}",
                    labels={"figure": name},
                )
                for name in files.figures
            },
            pdf=[f"<results>/figures/{{owner}}_{name}.pdf" for name in files.figures],
            findings=f"<results>/{folder}/_findings.json",
        log:
            f"<results>/logs/{folder}.log",
        benchmark:
            f"<results>/logs/{folder}.benchmark.tsv"
        wildcard_constraints:
            owner=any_of(ANSWER_JOBS.possible(kind)),
        conda:
            ENVIRONMENT
        threads: 4 if kind == "recover" else 1
        resources:
            mem_mb=growing(2000),
            runtime=growing(240 if kind == "recover" else 30),
        params:
            **job_params(
                "answers", lambda w, kind=kind: ANSWER_JOBS.settings(kind, w.owner), also=code_of(kind)
            ),
        shell:
            r"""
            {params.chainwright} answers.answer \
                --owner {wildcards.owner:q} \
                --problems {input.problems:q} \
                --draws {input.draws:q} \
                --best-fit {input.best_fit:q} \
                --outputs {output:q} \
                --threads {threads} \
                --log {log:q} <<<{params.settings:q}
            """

    rule:
        name:
            f"{kind}_page"
        input:
            findings=lambda w, *, kind=kind: [
                f"<results>/{answer_folder(kind, owner)}/_findings.json"
                for owner in ANSWER_JOBS.joined(kind, SESSION.targets)
            ],
        output:
            **{name: as_table(f"<results>/tables/{name}.tsv", name) for name in files.tables},
            page=f"<results>/{kind}.html",
        log:
            f"<results>/logs/{kind}_page.log",
        # A cluster's copy of Snakemake would not know the targets.
        localrule: True
        conda:
            ENVIRONMENT
        params:
            **job_params(
                "pages",
                lambda w, kind=kind: ANSWER_JOBS.page_settings(kind),
                also=["analysis/report/templates/*"],
            ),
        shell:
            r"""
            {params.chainwright} pages.answers \
                --findings {input.findings:q} \
                --page {output.page:q} \
                --log {log:q} <<<{params.settings:q}
            """

    rule:
        name:
            kind
        input:
            lambda w, *, kind=kind: ANSWER_JOBS.as_target(kind),
