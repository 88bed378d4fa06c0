"""A fleet in a SCIP model.

`layout` adds its variables and rows. `reading` finds what the modeller has added, and `extension` gives
that to the Lagrangian engine. The plugins, one to a file, share a `session`.
"""
