"""From the config and its files to one prepared problem each."""

import re

from chainwright.retrieve import local_copies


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
        file=f"{local(CAMPAIGN.retrieved_dir)}/{{source}}",
    log:
        f"{LOGS}/retrieve/{{source}}.log",
    wildcard_constraints:
        source="|".join(map(re.escape, CAMPAIGN.sources)) or "(?!)",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params(
            "retrieve",
            lambda w: {"source": CAMPAIGN.sources[w.source]},
            untracked={"retrieval": CAMPAIGN.options["retrieval"]},
            without=None,
        ),
    shell:
        "{params.command} {log:q}"


rule prepare:
    """Build a problem, compile its model, and check the engines against each other."""
    input:
        files=lambda w: [local(path) for path in FITS[w.fit].files],
    output:
        problem=f"{RESULTS}/{{fit}}/problem.json",
    log:
        f"{LOGS}/{{fit}}/prepare.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    params:
        **job_params("prepare", lambda w: {"name": w.fit, "definition": FITS[w.fit].definition}),
    shell:
        "{params.command} {log:q}"
