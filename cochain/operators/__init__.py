"""The operators of exterior calculus. Each linear one is here as a sparse matrix or a ``LinearOperator``."""

from cochain.operators.musical import sharp_matrix

__all__ = ["sharp_matrix"]
