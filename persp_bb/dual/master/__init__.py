"""The master LP over a pool of plans, and the simplex method that solves it."""
