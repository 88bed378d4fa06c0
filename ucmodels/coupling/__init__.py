"""The rows that join plants. The dual, the heuristics, the dispatch and the prices all read the same ones."""
