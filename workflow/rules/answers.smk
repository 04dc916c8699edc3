# What is asked of a problem: for each kind a job for each problem, one for the shared tables, and a target.

from chainwright.analysis.answers.kinds import KINDS
from chainwright.analysis.report.scope import any_of, captions
from chainwright.store.derived_file import derived_part
from chainwright.workflow.rules.answers import AnswerJobs, code_of

ANSWERS = AnswerJobs(SCOPE)


rule derived:
    """Store the formulas of a problem's derived quantities, for all that reads its draws."""
    output:
        file=SCOPE.derived("{problem}"),
    log:
        f"{LOGS}/{{problem}}/derived.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params("derived", lambda w: derived_part(CAMPAIGN.problems[w.problem].questions), without=None),
    shell:
        "{params.command} {log:q}"


rule same_data:
    """Refuse to compare problems whose data differ."""
    input:
        problems=lambda w: ANSWERS.inputs("compare", w.owner)["problems"],
    output:
        file=ANSWERS.file("compare", "{owner}", "_same_data.json"),
    log:
        f"{LOGS}/{ANSWERS.folder('compare', '{owner}')}/same_data.log",
    wildcard_constraints:
        owner=any_of(CAMPAIGN.comparisons),
    priority: 50
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params("same_data"),
    shell:
        "{params.command} {log:q}"


for kind, files in KINDS.items():

    rule:
        name:
            f"{kind}_of_one"
        input:
            unpack(lambda w, *, kind=kind: ANSWERS.inputs(kind, w.owner)),
        output:
            **{name: ANSWERS.file(kind, "{owner}", f"{name}.tsv") for name in files.tables},
            **{
                f"figure_{name}": report(
                    ANSWERS.figure("{owner}", name),
                    caption_file(f"figure_{name}"),
                    category="Answers",
                    subcategory="{owner}",
                    labels={"figure": name},
                )
                for name in files.figures
            },
            pdf=[ANSWERS.figure("{owner}", name, "pdf") for name in files.figures],
            findings=ANSWERS.file(kind, "{owner}"),
        log:
            f"{LOGS}/{ANSWERS.folder(kind, '{owner}')}.log",
        benchmark:
            f"{LOGS}/{ANSWERS.folder(kind, '{owner}')}.benchmark.tsv"
        wildcard_constraints:
            owner=any_of(ANSWERS.possible(kind)),
        conda:
            ENVIRONMENT
        threads: 4 if kind == "recover" else 1
        resources:
            mem_mb=growing(2000),
            runtime=growing(240 if kind == "recover" else 30),
        params:
            **job_params("answer", lambda w, kind=kind: ANSWERS.spec(kind, w.owner), also=code_of(kind)),
        shell:
            "{params.command} {log:q}"

    rule:
        name:
            f"{kind}_page"
        input:
            findings=lambda w, *, kind=kind: [
                ANSWERS.file(kind, one) for one in ANSWERS.joined(kind, targets())
            ],
        output:
            **{
                name: report(
                    f"{RESULTS}/tables/{name}.tsv",
                    caption_file(name),
                    category="Tables",
                    labels={"table": name},
                )
                for name in files.tables
            },
            page=ANSWERS.page(kind),
        log:
            f"{LOGS}/{kind}_page.log",
        # A cluster's copy of Snakemake would not know the targets.
        localrule: True
        conda:
            ENVIRONMENT
        params:
            **job_params(
                "answer_page",
                lambda w, kind=kind: {
                    "kind": kind,
                    "folders": [ANSWERS.folder(kind, one) for one in ANSWERS.joined(kind, targets())],
                    "captions": captions(),
                    "seed": CAMPAIGN.seed,
                },
                also=["analysis/report/templates/*"],
            ),
        shell:
            "{params.command} {log:q}"

    rule:
        name:
            kind
        input:
            lambda w, *, kind=kind: ANSWERS.as_target(kind),
