# Problems and posterior draws in the layouts that other programs read.

POSTERIORS = [(name, method) for name, plan in CAMPAIGN.problems.items() for method in plan.default_methods]


rule export_netcdf:
    """Each problem's posteriors as NetCDF, for ArviZ."""
    input:
        [f"<results>/{problem}/{method}/posterior.nc" for problem, method in POSTERIORS],


rule export_pybnf:
    """Each problem's posteriors as PyBNF's combined_params.txt."""
    input:
        [f"<results>/{problem}/{method}/combined_params.txt" for problem, method in POSTERIORS],


rule export_petab:
    """Each problem as PEtab v2. Nothing is sampled."""
    input:
        [f"<results>/{problem}/petab" for problem in CAMPAIGN.problems],


rule petab_problem:
    """Write one problem's model, data and priors as PEtab v2."""
    input:
        problem="<results>/{problem}/problem.json",
    output:
        folder=directory("<results>/{problem}/petab"),
    log:
        "<results>/logs/{problem}/petab.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        **job_params("exports"),
    shell:
        r"""
        {params.chainwright} exports.petab \
            --problem {input.problem:q} \
            --output {output.folder:q} \
            --log {log:q}
        """


rule netcdf:
    """Write one method's stationary draws, their log densities and the data as NetCDF."""
    input:
        problem="<results>/{problem}/problem.json",
        derived="<results>/{problem}/derived.json",
        stage="<results>/{problem}/{method}/stationary/_stage.json",
    output:
        file="<results>/{problem}/{method}/posterior.nc",
    log:
        "<results>/logs/{problem}/{method}/netcdf.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        **job_params("exports"),
    shell:
        r"""
        {params.chainwright} exports.netcdf \
            --problem {input.problem:q} \
            --derived {input.derived:q} \
            --draws {input.stage:q} \
            --output {output.file:q} \
            --log {log:q}
        """


rule combined_params:
    """Write one method's stationary draws as text, one draw a line."""
    input:
        stage="<results>/{problem}/{method}/stationary/_stage.json",
    output:
        file="<results>/{problem}/{method}/combined_params.txt",
    log:
        "<results>/logs/{problem}/{method}/combined_params.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        **job_params("exports"),
    shell:
        r"""
        {params.chainwright} exports.combined_params \
            --draws {input.stage:q} \
            --output {output.file:q} \
            --log {log:q}
        """
