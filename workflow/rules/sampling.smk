# The four stages. A job takes one batch of chains through one stage, on from where the last stage left them.
#
# It writes <results>/{problem}/{method}/{stage}/chain_000.parquet and so on, but declares only a small receipt.
# Snakemake deletes declared outputs before a job starts, and draws and checkpoints have to outlive that.

from chainwright.workflow.rules.stage_jobs import StageJobs, receipts

BURN_IN = StageJobs(SESSION, "burn_in")
MIXING = StageJobs(SESSION, "mixing")
ADAPTATION = StageJobs(SESSION, "adaptation")
STATIONARY = StageJobs(SESSION, "stationary")


rule burn_in:
    """Take the chains from their starts to the bulk of the posterior."""
    input:
        problem="<results>/{problem}/problem.json",
        warm_start=BURN_IN.warm_start,
    output:
        receipt="<results>/{problem}/{method}/burn_in/_state/batch_{batch}.json",
    log:
        "<results>/logs/{problem}/{method}/burn_in_{batch}.log",
    benchmark:
        "<results>/logs/{problem}/{method}/burn_in_{batch}.benchmark.tsv"
    priority: 1  # stages wait for each other, so the analysis fills the cores at the end
    conda:
        ENVIRONMENT
    threads: BURN_IN.threads
    resources:
        mem_mb=growing(1000),
        runtime=BURN_IN.runtime,
    params:
        **job_params(None, BURN_IN.settings),
    shell:
        r"""
        {params.chainwright} sampling.sample \
            --problem {input.problem:q} \
            --receipt {output.receipt:q} \
            --threads {threads} \
            --log {log:q} <<<{params.settings:q}
        """


rule mixing:
    """Explore the posterior, for a first estimate of its shape."""
    input:
        problem="<results>/{problem}/problem.json",
        burn_in=MIXING.receipts_before,
        warm_start=MIXING.warm_start,
    output:
        receipt="<results>/{problem}/{method}/mixing/_state/batch_{batch}.json",
    log:
        "<results>/logs/{problem}/{method}/mixing_{batch}.log",
    benchmark:
        "<results>/logs/{problem}/{method}/mixing_{batch}.benchmark.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    threads: MIXING.threads
    resources:
        mem_mb=growing(1000),
        runtime=MIXING.runtime,
    params:
        **job_params(None, MIXING.settings),
    shell:
        r"""
        {params.chainwright} sampling.sample \
            --problem {input.problem:q} \
            --receipt {output.receipt:q} \
            --threads {threads} \
            --log {log:q} <<<{params.settings:q}
        """


rule adaptation:
    """Tune the sampler's moves to that shape."""
    input:
        problem="<results>/{problem}/problem.json",
        mixing=ADAPTATION.receipts_before,
        warm_start=ADAPTATION.warm_start,
    output:
        receipt="<results>/{problem}/{method}/adaptation/_state/batch_{batch}.json",
    log:
        "<results>/logs/{problem}/{method}/adaptation_{batch}.log",
    benchmark:
        "<results>/logs/{problem}/{method}/adaptation_{batch}.benchmark.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    threads: ADAPTATION.threads
    resources:
        mem_mb=growing(1000),
        runtime=ADAPTATION.runtime,
    params:
        **job_params(None, ADAPTATION.settings),
    shell:
        r"""
        {params.chainwright} sampling.sample \
            --problem {input.problem:q} \
            --receipt {output.receipt:q} \
            --threads {threads} \
            --log {log:q} <<<{params.settings:q}
        """


rule stationary:
    """Make the draws that count, to a fixed length or until the chains have converged."""
    input:
        problem="<results>/{problem}/problem.json",
        adaptation=STATIONARY.receipts_before,
        head_starts=STATIONARY.head_starts,
        # A model that is far behind its rivals stops early. Only then need it be judged again when they change.
        rivals=lambda w: STATIONARY.rivals(w) if STATIONARY.has_lost(w) else ancient(STATIONARY.rivals(w)),
        warm_start=STATIONARY.warm_start,
    output:
        receipt="<results>/{problem}/{method}/stationary/_state/batch_{batch}.json",
    log:
        "<results>/logs/{problem}/{method}/stationary_{batch}.log",
    benchmark:
        "<results>/logs/{problem}/{method}/stationary_{batch}.benchmark.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    threads: STATIONARY.threads
    resources:
        mem_mb=growing(1000),
        runtime=STATIONARY.runtime,
    params:
        **job_params(None, STATIONARY.settings),
    shell:
        r"""
        {params.chainwright} sampling.sample \
            --problem {input.problem:q} \
            --rivals {input.rivals:q} \
            --receipt {output.receipt:q} \
            --threads {threads} \
            --log {log:q} <<<{params.settings:q}
        """


# Chains that warmed up in separate jobs also draw in separate jobs, up to the first check of them all.
use rule stationary as head_start with:
    input:
        problem="<results>/{problem}/problem.json",
        adaptation=STATIONARY.receipts_before,
        rivals=[],
        warm_start=STATIONARY.warm_start,
    output:
        receipt="<results>/{problem}/{method}/stationary/_state/head_start_{part}.json",
    log:
        "<results>/logs/{problem}/{method}/stationary_head_start_{part}.log",
    benchmark:
        "<results>/logs/{problem}/{method}/stationary_head_start_{part}.benchmark.tsv"


rule summarise_stage:
    """Mark a stage as whole, and drop the chains of an earlier run that had more."""
    input:
        receipts=lambda w: receipts(CAMPAIGN, w.problem, w.method, w.stage),
    output:
        summary="<results>/{problem}/{method}/{stage}/_stage.json",
    log:
        "<results>/logs/{problem}/{method}/{stage}_summary.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        **job_params(None),
    shell:
        r"""
        {params.chainwright} bookkeeping.summarise_stage \
            --receipts {input.receipts:q} \
            --summary {output.summary:q} \
            --log {log:q}
        """
