"""What a result is turned into: the solution file, each unit's accounts and an HTML page.

The plots of the page are in `persp_bb.report.plots`, which is the only package that imports Matplotlib.
"""

from persp_bb.report.accounts import Accounts, unit_accounts
from persp_bb.report.page import write_report
from persp_bb.report.solution import to_document, write_solution

__all__ = ["Accounts", "to_document", "unit_accounts", "write_report", "write_solution"]
