"""What stands behind `cochain.solvers`: assembly, static condensation, and a sparse Cholesky factorisation."""
