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
  - Jobs:
      - jobs/check-a-circuit.md
      - jobs/tune-up-a-gate.md
      - jobs/map-a-device.md
      - jobs/check-a-measurement.md
      - jobs/analyse-your-counts.md
  - Methods:
      - choosing.md
      - methods/maximum-likelihood.md
      - methods/amplified.md
      - methods/real-qubits.md
      - device.md
      - methods/instrument.md
      - methods/blockwise-als.md
      - methods/lindbladian.md
      - methods/polar-iteration.md
      - methods/compilation.md
      - methods/corrupted-sensing.md
  - Reference:
      - results.md
      - next-steps.md
      - warnings.md
      - hardware.md
      - files.md
      - sequences.md
      - loss.md
      - command-line.md
      - figures.md
      - conventions.md
      - limits.md
      - extending.md
      - api.md
  - The papers reproduced:
      - papers/blockwise.md
      - papers/polar.md
      - papers/compilation.md
      - papers/corrupted.md
  - Evidence:
      - performance.md
      - evidence/error-bars.md
      - evidence/experiments.md
      - evidence/real-qubits.md
      - evidence/instruments.md
      - evidence/sequences.md
      - evidence/scaling.md
