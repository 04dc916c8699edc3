# The problem of docs/tutorial-model.md. Its measurements are simulated.
problems: [gene_expression]

models:
  gene_expression:
    model: examples/gene_expression/model.ant
    data: examples/gene_expression/measurements.csv
    parameters:
      k_tx: {loguniform: [0.1, 1000]}
      k_tl: {loguniform: [0.1, 1000]}
      d_m: {lognormal: {median: 0.5, log10_sd: 1}}
      d_p: {lognormal: {median: 0.5, log10_sd: 1}}
      sigma: [0, 2]
    observations:
      mRNA: {noise: poisson}
      protein: {noise: {lognormal: sigma}}
