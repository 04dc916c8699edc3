# This week's submission to the CDC's FluSight hub, from a clone of it in the project's folder:
#
#   git clone --depth 1 https://github.com/cdcepi/FluSight-forecast-hub
#   snakemake forecast --cores all --configfile config/flusight.yaml
#
# docs/hubs.md explains each key.
problems: [flu]
results_dir: results/flusight

regions:
  flu:
    file: FluSight-forecast-hub/target-data/target-hospital-admissions.csv
    counts: weekly
    disease: influenza
    locations: all
    populations: FluSight-forecast-hub/auxiliary-data/locations.csv
    submission:
      tasks: FluSight-forecast-hub/hub-config/tasks.json
      model: chainwright-renewal # your team's and model's names at the hub
    # Read only by `snakemake backtest`, or for a past round with `as_of`.
    vintages: FluSight-forecast-hub/target-data/time-series.csv
    target: wk inc flu hosp
    # as_of: 2024-01-06 # a date of that file, whose later vintages are dated by the Wednesday of release

backtest:
  dates: [2023-12-16, 2024-01-27, 2024-03-09]
  compare:
    - FluSight-forecast-hub/model-output/FluSight-baseline
    - FluSight-forecast-hub/model-output/FluSight-ensemble
