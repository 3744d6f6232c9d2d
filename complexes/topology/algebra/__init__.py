"""Numbers on cells: chains, their coefficients, and the maps between complexes."""
