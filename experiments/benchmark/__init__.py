"""Time persp_bb beside the best free solvers, one run at a time, each in a fresh process on one thread.

Our time is all of solve(); a peer's is its solver's alone. A time-out counts as the limit. The exit
status is 1 if one of our runs fails, or if any bound contradicts a checked schedule.
"""
