site_name: imc-verify
site_description: A model checker for interval Markov chains and MDPs that proves every number it prints
# Pages are plain files, so the site can be read without a server.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false

# The hook lays the site out as the repository is, so the paths below start at the root.
hooks: [docs/site_layout.py]
watch: [README.md, CONTRIBUTING.md, case_studies, imc_verify]

nav:
  - Overview: README.md
  - Getting started:
      - Tutorial: docs/tutorial.md
      - Coming from PRISM or Storm: docs/from-prism-or-storm.md
  - Models and properties:
      - Language: docs/language.md
      - Properties: docs/properties.md
      - LTL: docs/ltl.md
      - Rewards: docs/rewards.md
      - Why, and at what price: docs/decisions.md
      - Continuous time: docs/continuous-time.md
      - What is refused: docs/refusals.md
      - Robustness: docs/robustness.md
      - Parameters: docs/parameters.md
      - Sensitivity: docs/sensitivity.md
      - Models from arrays: docs/arrays.md
      - Models from data: docs/data.md
      - Credal sets: docs/credal-sets.md
      - File formats: docs/formats.md
      - JANI: docs/jani.md
  - Running it:
      - Command line: docs/command-line.md
      - Regression tests: docs/regression-tests.md
      - Python: docs/python.md
      - API reference: docs/api.md
      - Witnesses and policies: docs/policies.md
  - Trusting the answer:
      - Guarantees: docs/guarantees.md
      - Certificates: docs/certificates.md
      - Storm: docs/storm.md
  - Case studies:
      - Overview: case_studies/README.md
      - A learned chain: case_studies/learned/README.md
      - A protocol: case_studies/retransmission/README.md
      - A robot: case_studies/robot/README.md
      - A patrol: case_studies/patrol/README.md
      - A pumping station: case_studies/availability/README.md
      - Two treatments: case_studies/treatments/README.md
      - Slow mixing: case_studies/slow_mixing/README.md
      - The paper's examples: case_studies/paper/README.md
  - The project:
      - Benchmarks: docs/benchmarks.md
      - The paper's experiments: docs/paper-experiments.md
      - Architecture: docs/architecture.md
      - Contributing: CONTRIBUTING.md

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            show_signature_annotations: true
            show_if_no_docstring: true
            members_order: source
            docstring_section_style: list
