"""The linear operators of exterior calculus, each as a sparse matrix or a ``LinearOperator``.

``name_matrix`` acts on the values of k-cochains as ``cochain.name`` does. The matrix of d is ``K.coboundary(k)``.
"""

from cochain.operators.duality import codifferential_matrix, laplacian_matrix, star_matrix
from cochain.operators.evaluation import evaluation_matrix
from cochain.operators.musical import flat_matrix, sharp_matrix
from cochain.operators.products import cup_matrix, wedge_matrix
from cochain.operators.traces import trace_matrix
from cochain.operators.transport import interior_product_matrix, lie_derivative_matrix

__all__ = [
    "codifferential_matrix",
    "cup_matrix",
    "evaluation_matrix",
    "flat_matrix",
    "interior_product_matrix",
    "laplacian_matrix",
    "lie_derivative_matrix",
    "sharp_matrix",
    "star_matrix",
    "trace_matrix",
    "wedge_matrix",
]
