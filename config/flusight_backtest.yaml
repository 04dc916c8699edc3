# The backtest on 56 rounds of FluSight, beside three of the hub's models:
#
#   snakemake backtest --cores all --configfile config/flusight_backtest.yaml
#
# It takes extracts of the hub from flusight/ in a data folder. config/README.md says what they hold.
problems: [flu]
results_dir: results/flusight_backtest

sources:
  flusight:
    files:
      target-hospital-admissions_2025-07-05.csv: null
      all-rounds/vintages.parquet: null
      all-rounds/forecasts.parquet: null
      locations.csv: null
      tasks.json: null

regions:
  flu:
    file: flusight/target-hospital-admissions_2025-07-05.csv
    counts: weekly
    disease: influenza
    locations: all
    without_locations: [US]
    populations: flusight/locations.csv
    vintages: flusight/all-rounds/vintages.parquet
    submission: flusight/tasks.json
    as_of: 2024-01-06 # for `snakemake forecast`; the backtest takes every vintage

backtest:
  compare: flusight/all-rounds/forecasts.parquet
