"""A reader for each format of instance. `detection` tells which of them a file needs."""
