# The config and the targets are in workflow/Snakefile, where Snakemake's workflow catalog expects them.
include: "workflow/Snakefile"


# An included file cannot set this.
workflow.default_target = "all"
