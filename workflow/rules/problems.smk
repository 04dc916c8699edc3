# From the config and its files to one prepared problem each.

from chainwright.inputs.retrieve import local_copies


rule retrieve:
    """Copy a third-party file from a data folder, or else download it."""
    input:
        # A file with no pinned checksum may be updated where it lies.
        copies=lambda w: (
            []
            if CAMPAIGN.sources[w.source].sha256
            else local_copies(CAMPAIGN.sources[w.source], CAMPAIGN.options["retrieval"]["folders"])[:1]
        ),
    output:
        file="<retrieved>/{source}",
    log:
        "<results>/logs/retrieve/{source}.log",
    wildcard_constraints:
        source=any_of(CAMPAIGN.sources),
    priority: 50
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params(
            None,
            lambda w: {"source": CAMPAIGN.sources[w.source]},
            untracked={"retrieval": CAMPAIGN.options["retrieval"]},
        ),
    shell:
        r"""
        {params.chainwright} bookkeeping.retrieve \
            --output {output.file:q} \
            --log {log:q} <<<{params.settings:q}
        """


rule prepare:
    """Build a problem from its model and data, compile it, and check the engines against each other."""
    input:
        # The definition in the settings says what each of these files is.
        files=lambda w: [local(path) for path in CAMPAIGN.problems[w.problem].files],
    output:
        problem="<results>/{problem}/problem.json",
    log:
        "<results>/logs/{problem}/prepare.log",
    # Bad input should stop the run before any sampling.
    priority: 50
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params(
            "problems",
            lambda w: {"name": w.problem, "definition": CAMPAIGN.problems[w.problem].definition},
            # The questions are checked before any sampling, but an edit of them must not lead to more.
            untracked=lambda w: {"questions": CAMPAIGN.problems[w.problem].questions},
            without=["analysis"],
        ),
    shell:
        r"""
        {params.chainwright} problems.prepare \
            --output {output.problem:q} \
            --log {log:q} <<<{params.settings:q}
        """
