"""A fleet in a SCIP model."""
