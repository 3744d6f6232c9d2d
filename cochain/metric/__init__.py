"""Inner products of cochains: the one place where geometry and materials enter.

`local_matrices` gives them cell by cell, `inner_product` assembles those, and `Metric` keeps one for each degree.
"""

from cochain.metric.base import Metric
from cochain.metric.local import Blocks, local_matrices
from cochain.metric.matrices import inner_product

__all__ = ["Blocks", "Metric", "inner_product", "local_matrices"]
