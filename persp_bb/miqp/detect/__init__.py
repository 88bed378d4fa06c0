"""Finds what a problem hides: its scale, its switches, its convex terms and its blocks."""
