"""Tensor-product elements on Gauss-Lobatto-Legendre (GLL) points."""
