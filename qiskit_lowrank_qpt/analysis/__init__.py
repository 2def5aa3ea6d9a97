"""The analysis classes of Qiskit Experiments."""
