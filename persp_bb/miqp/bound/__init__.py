"""The ways to bound a node: SCIP's LP with cuts, or a relaxation of our own."""
