"""The exit statuses of the program."""

SOLVED = 0
# Also what `check` returns for a schedule that breaks a rule.
INFEASIBLE = 1
BAD_INPUT = 2
NO_SOLUTION = 3
# Python's own status for a crash is 1, which here would claim a proof of infeasibility.
INTERNAL_ERROR = 70
INTERRUPTED = 130
BROKEN_PIPE = 141


def exit_status(status: str, has_solution: bool) -> int:
    if status == "interrupted":
        return INTERRUPTED
    if status in ("infeasible", "unbounded"):
        return INFEASIBLE
    return SOLVED if has_solution else NO_SOLUTION
