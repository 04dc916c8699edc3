# Snakemake loads this by itself, and it overrides --profile key by key: keep cluster settings out of it.

# After a crash the same command must resume. The workflow locks its results folder itself, with a lock
# that dies with its process.
rerun-incomplete: true
nolock: true

# Compare data files by content, so that touching one reruns nothing.
max-checksum-file-size: 1GB

# Every job takes one core, so starting a solver to choose among them would gain nothing.
scheduler: greedy
