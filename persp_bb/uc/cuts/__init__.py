"""Cuts on the rows that join a fleet."""
