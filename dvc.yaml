# The pipeline. `glucast run` runs these stages side by side; `dvc repro` runs them in turn.
stages:
  # Code is an input too, wherever it is installed: one fingerprint for each stage.
  fingerprint:
    cmd: glucast stage fingerprint
    always_changed: true
    outs:
      - fingerprints: {cache: false}

  ingest:
    cmd: glucast stage ingest
    deps: [fingerprints/ingest.json, data/raw]
    params: [data, simulator]
    outs: [data/records]

  validate:
    cmd: glucast stage validate
    deps: [fingerprints/validate.json, data/records]
    params: [validation]
    outs: [data/validated, reports/validation.json, reports/data_docs]

  prepare:
    cmd: glucast stage prepare
    deps: [fingerprints/prepare.json, data/validated]
    params: [split, seed]
    outs: [data/timelines]

  features:
    foreach: ${pipeline.models}
    do:
      cmd: glucast stage features ${item}
      deps: ["fingerprints/features@${item}.json", data/timelines]
      params: ["models.${item}", protocol.name]
      outs: ["data/inputs/${item}"]

  # The pool holds no test data, so the population model cannot see any.
  train:
    foreach: ${pipeline.models}
    do:
      cmd: glucast stage train ${item}
      deps: ["fingerprints/train@${item}.json", "data/inputs/${item}/pool"]
      params: ["models.${item}", protocol, warnings, seed]
      outs: ["data/population/${item}"]

  personalize:
    foreach: ${pipeline.models}
    do:
      cmd: glucast stage personalize ${item}
      deps:
        - fingerprints/personalize@${item}.json
        - data/population/${item}
        - data/inputs/${item}
      outs: ["models/${item}"]

  forecast:
    foreach: ${pipeline.models}
    do:
      cmd: glucast stage forecast ${item}
      deps:
        - fingerprints/forecast@${item}.json
        - models/${item}
        - data/inputs/${item}/patients
      outs: ["data/forecasts/${item}.parquet"]

  evaluate:
    foreach: ${pipeline.models}
    do:
      cmd: glucast stage evaluate ${item}
      deps:
        - fingerprints/evaluate.json
        - models/${item}
        - data/forecasts/${item}.parquet
        - data/inputs/${item}/patients
      outs: ["data/scores/${item}.json"]

  report:
    cmd: glucast stage report
    deps:
      - fingerprints/report.json
      - reports/validation.json
      - data/timelines/patients
      - data/forecasts
      - data/scores
    params: [pipeline.models, report]
    outs: [reports/index.html]
    metrics:
      - reports/metrics.json: {cache: false}
