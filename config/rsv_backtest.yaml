# The backtest on the CDC's RSV hub, beside its baseline and its ensemble:
#
#   snakemake backtest --cores all --configfile config/rsv_backtest.yaml
#
# It takes extracts of the hub from hubs/rsv/ in a data folder. config/README.md says what they hold.
problems: [rsv]
results_dir: results/rsv_backtest

sources:
  hubs:
    files:
      rsv/time-series.parquet: null
      rsv/forecasts.parquet: null
      rsv/locations.csv: null

regions:
  rsv:
    file: hubs/rsv/time-series.parquet
    target: wk inc rsv hosp
    counts: weekly
    disease: rsv
    locations: all
    without_locations: [US]
    populations: hubs/rsv/locations.csv

backtest:
  # The vintages on which the hub had a round.
  dates:
    [2025-09-17, 2025-09-24, 2025-11-19, 2025-11-26, 2025-12-03, 2025-12-10, 2025-12-17, 2025-12-29,
     2025-12-31, 2026-01-07, 2026-01-14, 2026-01-21, 2026-01-28, 2026-02-04, 2026-02-11, 2026-02-18,
     2026-02-25, 2026-03-04, 2026-03-11, 2026-03-18, 2026-03-25, 2026-04-01, 2026-04-08, 2026-04-15,
     2026-04-22, 2026-04-29, 2026-05-06, 2026-05-13, 2026-05-20, 2026-05-27]
  compare: hubs/rsv/forecasts.parquet
