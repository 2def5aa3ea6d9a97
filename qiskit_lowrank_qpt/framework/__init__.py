"""The base experiment and analysis of Qiskit Experiments, the default ones, and their jobs."""
