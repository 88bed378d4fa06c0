"""From a file, a PySCIPOpt model or CVXPY's data to a `Problem`."""
