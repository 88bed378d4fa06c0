"""The ways to find points, and to make them exact."""
