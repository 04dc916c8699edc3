# The backtest on the CDC's COVID-19 hub, beside its baseline and its ensemble:
#
#   snakemake backtest --cores all --configfile config/covid19_backtest.yaml
#
# It takes extracts of the hub from hubs/covid19/ in a data folder. config/README.md says what they hold.
problems: [covid]
results_dir: results/covid19_backtest

sources:
  hubs:
    files:
      covid19/time-series.parquet: null
      covid19/forecasts.parquet: null
      covid19/locations.csv: null

regions:
  covid:
    file: hubs/covid19/time-series.parquet
    target: wk inc covid hosp
    counts: weekly
    disease: covid19
    locations: all
    without_locations: [US]
    populations: hubs/covid19/locations.csv

backtest:
  compare: hubs/covid19/forecasts.parquet
