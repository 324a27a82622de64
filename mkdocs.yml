site_name: dadmm-mpi
theme:
  name: readthedocs
  highlightjs: false # it would come from the network
use_directory_urls: false # so that the pages also open from a disk
exclude_docs: |
  *.py*
  gallery/*.txt
extra_css: [site.css]
markdown_extensions:
  - codehilite: {noclasses: true, guess_lang: false}
watch: [gallery]
hooks: [docs/site_hooks.py]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
nav:
  - index.md
  - tutorial.md
  - Gallery:
      - All scripts: gallery.md
      - gallery/predictive_control.md
      - gallery/energy_market.md
      - gallery/stochastic_program.md
      - gallery/federated_regression.md
      - gallery/split_problem.md
      - gallery/sensor_localization.md
      - gallery/lossy_fleet.md
      - gallery/own_rule.md
      - gallery/smooth_cost.md
      - gallery/compressed_messages.md
      - gallery/power_flow.md
  - Using it: [commands.md, config.md, python.md, ties.md, solving-again.md, split.md, smooth.md, problems.md, soc-opf.md, files.md, run-folder.md, cluster.md, experiments.md]
  - How it solves: [algorithms.md, statuses.md, tuning.md, acceleration.md, solvers.md, faults.md, changing-networks.md, many-agents.md]
  - Measurements: [performance.md, papers.md]
  - Reference: [reference.md, architecture.md, bibliography.md]
