"""Bounds from the Lagrangian dual of a fleet."""
