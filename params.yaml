# Every key is explained in docs/settings.md. Change one here, or with `glucast run --set KEY=VALUE`.
format_version: 1
seed: 0

pipeline:
  # Each name is a block under `models`, below.
  models: [persistence, ridge, dilated_rnn, lstm, lstm_gru, narx, stacked_lstm, ensemble]

data:                       # only for what a file cannot say about itself
  timezone: null            # such as Europe/Berlin
  date_order: auto          # day_first or month_first
  unit: auto                # mg/dL or mmol/L
  columns: {}               # such as {glucose: Value, time: DeviceDtTm}

simulator:                  # used while data/raw holds no files
  patients: 10
  days: 14
  seed: 0

validation:
  strict: false             # true stops the run when a patient fails

split:                      # for each patient, in time order
  validation: 0.1
  test: 0.2
  validation_days: null     # days, in place of the shares
  test_days: null
  population_cutoff: null   # a date such as "2026-01-31": then a new day refits one patient

protocol:
  name: causal              # published allows smoothing and splits that see the future
  horizons_min: [15, 30, 45, 60]

warnings:
  false_per_day: 1.0        # budget of false low warnings

report:
  unit: mg/dL               # or mmol/L

gate:
  model: null               # the one to promote; by default ensemble, else the last one listed

nightly:
  cron: "0 3 * * *"
  timezone: UTC

compute:                    # never makes a stage run again
  jobs: 2
  accelerator: auto         # a GPU when there is one
  devices: 1
  precision: 32-true
  scheduler: null           # a Dask address

# A block changes its architecture's defaults. A variant names the architecture as its `type`:
#   ridge_kalman: {type: ridge, inputs: {glucose: kalman}}
models:
  persistence: {}
  ridge: {}
  arx: {}
  svr: {}
  mlp: {}
  boosted_trees: {}
  lstm: {}
  gru: {}
  stacked_lstm: {}
  lstm_gru: {}
  dilated_rnn: {}
  narx: {}
  ensemble: {}
