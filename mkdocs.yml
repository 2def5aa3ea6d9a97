site_name: qiskit-lowrank-qpt
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            docstring_options:
              warn_missing_types: false
nav:
  - index.md
  - Using it:
      - choosing.md
      - results.md
      - loss.md
      - warnings.md
      - hardware.md
      - device.md
      - next-steps.md
      - files.md
      - command-line.md
      - figures.md
  - Methods:
      - methods/maximum-likelihood.md
      - methods/amplified.md
      - methods/real-qubits.md
      - methods/instrument.md
      - methods/blockwise-als.md
      - methods/lindbladian.md
      - methods/polar-iteration.md
      - methods/compilation.md
      - methods/corrupted-sensing.md
  - The papers reproduced:
      - papers/blockwise.md
      - papers/polar.md
      - papers/compilation.md
      - papers/corrupted.md
  - Evidence:
      - evidence/error-bars.md
      - evidence/experiments.md
      - evidence/real-qubits.md
      - evidence/instruments.md
      - evidence/scaling.md
  - Reference:
      - conventions.md
      - performance.md
      - limits.md
      - extending.md
      - api.md
