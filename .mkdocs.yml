site_name: mosimopt
docs_dir: docs
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
nav:
  - Which optimizer to pick: index.md
  - Defining a problem: problems.md
  - Rules, scales, formulas and limits: rules.md
  - Bad days and scenarios: risk.md
  - A study from a spreadsheet: by-hand.md
  - Tables: tables.md
  - Long runs: long-runs.md
  - "The journal's format": journal-format.md
  - Understanding a result: understanding.md
  - From a front to a decision: decisions.md
  - How far to trust it: confidence.md
  - Plots: plots.md
  - Comparing optimizers: comparing.md
  - Metrics: metrics.md
  - Algorithms:
      - AdaptiveParetoSearch: algorithms/adaptive-pareto-search.md
      - Single-observation MOPBnB: algorithms/single-observation-mopbnb.md
      - MOPBnB with replications: algorithms/replicated-mopbnb.md
      - PBnB: algorithms/pbnb.md
      - SAA trust region: algorithms/saa-trust-region.md
      - Selecting among designs: algorithms/selection.md
      - RTEA: algorithms/rtea.md
      - Baselines: algorithms/baselines.md
  - Benchmarks:
      - Scoreboard: benchmarks/scoreboard.md
      - The papers' experiments: reproductions.md
      - Speed and memory: benchmarks/speed.md
  - API reference: api.md
  - Architecture: architecture.md
