"""How kernels are compiled, cached and called, in one place.

Importing Numba takes longer than most solves. So it is imported only to compile: a kernel that is in the
disk cache is linked by LLVM alone.
"""

from ucmodels.compiled.functions import Missing, inner, kernel, missing_in, on_missing

__all__ = ["Missing", "inner", "kernel", "missing_in", "on_missing"]
