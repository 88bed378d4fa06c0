"""Benchmarks and reruns of published experiments. Each is run as `python -m experiments.<name>`."""
