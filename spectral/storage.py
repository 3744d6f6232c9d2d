"""Loading any solution that was saved."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from complexes.io import native
from complexes.io.atomic import FilePath
from spectral.divcurl import solution
from spectral.statics.electric import ElectrostaticSolution
from spectral.statics.magnetic import MagnetostaticSolution

_RESTORERS: dict[str, Callable[[Any, dict[str, Any]], Any]] = {
    solution.KIND: solution.restored,
    "ElectrostaticSolution": ElectrostaticSolution._restored,
    "MagnetostaticSolution": MagnetostaticSolution._restored,
}


def load(path: FilePath) -> Any:
    """Load a solution that its ``save`` method wrote.

    Parameters
    ----------
    path : str or path
        The file. It holds only data, so loading it runs no code.
    Returns
    -------
    DivCurlSolution, ElectrostaticSolution or MagnetostaticSolution
        With the same degrees of freedom, bit for bit.

    Raises
    ------
    complexes.Error
        If the file is damaged, or holds no solution.

    Examples
    --------
    >>> import tempfile
    >>> import complexes, spectral
    >>> s = spectral.div_curl(complexes.grid((2, 2), simplices=True), div=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     s.save(folder + "/field.cplx")
    ...     load(folder + "/field.cplx").bound == s.bound
    True
    """
    return native.load_result(path, _RESTORERS)
