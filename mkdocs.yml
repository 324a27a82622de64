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
  - Tutorial:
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
  - Guides: [python.md, solving-again.md, split.md, smooth.md, faults.md, many-agents.md, experiments.md]
  - Reference:
      - Running: [commands.md, config.md, run-folder.md, reference.md]
      - Data: [problems.md, files.md]
      - Methods: [algorithms.md, compatibility.md, tuning.md, statuses.md, solvers.md]
      - Background: [performance.md, papers.md, architecture.md]
