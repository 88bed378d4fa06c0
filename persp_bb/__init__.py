"""Branch-and-cut for convex mixed-integer quadratic programs with on/off variables."""
