"""Regularised cutting planes."""
