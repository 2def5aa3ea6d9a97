"""The experiment classes of Qiskit Experiments, and the running of their jobs."""
