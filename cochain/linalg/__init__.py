"""Sparse linear algebra: solvers, the assembly of element matrices, and the sharing of both among ranks."""
