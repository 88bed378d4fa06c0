"""Methods that narrow down where the best prices can be."""
