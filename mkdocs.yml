# `make docs` builds the manual into site/. A broken link, or a page that `nav` lacks, fails the build.
site_name: chainwright
site_description: Bayesian inference for systems-biology and epidemic models
strict: true
use_directory_urls: false  # so that the site also opens from disk

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Guide:
      - Start a project: new-project.md
      - Fit your own model: tutorial-model.md
      - Read the report: report.md
      - When a run does not converge: convergence.md
      - Ask questions of a model: questions.md
      - Give doses and inputs: doses.md
      - Fit a population: populations.md
      - Fit Western blots: blots.md
      - Let a parameter drift: drift.md
      - Run a PEtab problem or a PyBNF job: importing.md
      - Work in Python: python.md
      - Forecast an outbreak: tutorial-forecast.md
      - Forecast for a hub: hubs.md
      - Follow, stop and rerun: workflow.md
      - Run on a cluster: cluster.md
  - Reference:
      - Glossary: glossary.md
      - Commands and targets: commands.md
      - Config: config.md
      - Python: api.md
      - Inputs:
          - Data files: data-files.md
          - Model files: model-files.md
          - PEtab: petab.md
          - PyBNF jobs: pybnf.md
      - Outputs:
          - Verdicts, tables and figures: results.md
          - Answers: answers.md
          - Stored files: outputs.md
      - Epidemics:
          - Regions, forecasts and backtests: forecasts.md
          - The renewal model: renewal.md
      - Methods:
          - Samplers: samplers.md
          - Engines and accuracy: engines.md
  - Project:
      - Performance: performance.md
      - Reproducing the paper: reproduction.md
      - Architecture: architecture.md

theme:
  name: material
  font: false  # the site fetches nothing
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    primary: blue grey

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
