"""Random fleets, solved by the product and by an independent plain MILP, whose answers must agree.

The tests run a few of them. `python -m experiments.differential` runs thousands.
"""
