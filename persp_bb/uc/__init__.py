"""Unit commitment: the Lagrangian dual, its heuristics, and the trees that close the gap."""
