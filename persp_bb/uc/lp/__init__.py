"""Bounds and schedules from the sparse LP of the tight formulation, where the dual is slow or has stalled."""
