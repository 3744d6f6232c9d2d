"""The result of a div-curl solve of high order, and its storage."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

import complexes
from cochain import Cochain
from cochain.divcurl.algorithm import checked_mesh
from cochain.divcurl.results import Solution
from complexes import Error
from complexes.io import native
from complexes.io.atomic import FilePath
from complexes.support.arrays import FloatArray, frozen, numbers, whole_number
from complexes.support.tables import result_html
from spectral.fields import Polynomial, resolution_for
from spectral.geometry.elements import SampledMapping
from spectral.polynomials import checked_degree
from spectral.space import Space, elements_of

KIND = "div-curl solution"


@dataclass(frozen=True)
class RefinementStep:
    """One solve of an adaptive run: the size of its mesh, and its bound relative to the norm of u."""

    cells: int
    unknowns: int
    relative_bound: float


@dataclass(frozen=True, eq=False, repr=False)
class DivCurlSolution(Solution):
    """What `div_curl` returns.

    Attributes
    ----------
    u, v : Polynomial
        The two fields. Each has its ``cochain`` and its ``space``, is called on points, and gives ``error(exact)``.
    curl, div : Cochain
        The sources in those spaces, as they were imposed.
    mismatch : float
        By how much the data, as integrated, missed having a solution, relative to their size. It was projected
        out of the sources.
    bound : float
        An upper bound on the error of u in the norm of Θ, ``sqrt(∫ (u - exact)·Θ(u - exact))``. It is the `estimate`
        plus what the spaces miss of the data. The manual says which of its terms are proved.
    history : tuple
        With ``tolerance=``, a record of each solve: its ``cells``, ``unknowns`` and ``relative_bound``.

    Examples
    --------
    >>> import complexes, spectral
    >>> s = spectral.div_curl(complexes.grid((2, 2), simplices=True), div=2, tangential=lambda x, y: (x, y))
    >>> s.u((0.25, 0.5)).round(10)
    array([0.25, 0.5 ])
    >>> s.bound < 1e-10
    True
    """

    u: Polynomial
    v: Polynomial
    curl: Cochain
    div: Cochain
    mismatch: float
    _: KW_ONLY
    _estimates: FloatArray = field(repr=False)
    bound: float = math.inf
    history: tuple[RefinementStep, ...] = ()

    @staticmethod
    def _of(spaces: tuple[Space, Space], dofs: dict[str, FloatArray], **others: Any) -> DivCurlSolution:
        """From the DOFs of u, v, curl and div."""
        u_space, v_space = spaces
        n = u_space.mesh.dim
        resolution = max(resolution_for(space._forms) for space in spaces)
        return DivCurlSolution(
            u=Polynomial(u_space, Cochain(u_space.complex, 1, dofs["u"]), resolution=resolution),
            v=Polynomial(v_space, Cochain(v_space.complex, n - 1, dofs["v"], proxy="flux"), resolution=resolution),
            curl=Cochain(u_space.complex, 2, dofs["curl"]),
            div=Cochain(v_space.complex, n, dofs["div"], proxy="flux"),
            **others,
        )

    @property
    def estimates(self) -> FloatArray:
        """For each cell of the mesh, ‖v - Θu‖ there, in the norm of Θ⁻¹. It needs no exact solution.

        With exact constraints their squares add up to the squared errors of u and of v in the norms of Θ and
        Θ⁻¹, apart from the error in the data (the identity of Prager and Synge).
        """
        return frozen(self._estimates)

    def write(self, path: FilePath, *, resolution: int | None = None) -> None:
        """Write u, v and the `estimates` to a mesh file, to look at in a program such as ParaView.

        The fields are sampled, so the file cannot be loaded as a solution. `save` writes one that can.

        Parameters
        ----------
        path : str or path
            Its extension chooses the format, such as ``.vtu``.
        resolution : int, optional
            The number of cells along each side of an element. The default suits the degree.

        Raises
        ------
        Error
            If the format is not known or cannot hold the fields, or the file cannot be written.

        Examples
        --------
        >>> import tempfile
        >>> import complexes, spectral
        >>> s = spectral.div_curl(complexes.grid((2, 2)), 2, div=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     s.write(folder + "/field.vtu", resolution=3)
        ...     complexes.read(folder + "/field.vtu").counts[2]
        36
        """
        fields: dict[str, Polynomial] = {"u": self.u, "v": self.v}
        if resolution is not None:
            resolution = whole_number(resolution, "resolution", 1)
            fields = {name: Polynomial(f.space, f.cochain, resolution=resolution) for name, f in fields.items()}
        complexes.write(path, self.mesh.with_data(cell_data={"estimate": self.estimates}), fields)

    def save(self, path: FilePath) -> None:
        """Save the whole solution with its mesh, for `spectral.load`.

        The file is in the format of `complexes.save`, which holds data and never a pickle. A mapping is kept as the
        polynomial that follows it on each element.

        Parameters
        ----------
        path : str or path
            The file, by convention a ``.cplx``.

        Raises
        ------
        Error
            If the file cannot be written.

        Examples
        --------
        >>> import tempfile
        >>> import complexes, spectral
        >>> s = spectral.div_curl(complexes.grid((2, 2)), 2, div=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     s.save(folder + "/field.cplx")
        ...     spectral.load(folder + "/field.cplx").u.space.degree
        2
        """
        geometry = self.u._geometry
        mapping = geometry.sampled_mapping()
        content = {
            "elements": geometry.family,
            "degrees": [self.u.space.degree, self.v.space.degree],
            "mapping": None if mapping is None else {"order": mapping.order, "nodes": mapping.nodes},
            "dofs": {name: getattr(self, name).values for name in ("u", "v", "curl", "div")},
            "estimates": self.estimates,
            "mismatch and bound": np.array([self.mismatch, self.bound]),
            "history": [[step.cells, step.unknowns, step.relative_bound] for step in self.history],
        }
        native.save_result(path, self.mesh, KIND, content)

    def __repr__(self) -> str:
        degrees = dict.fromkeys(str(f.space.degree) for f in (self.u, self.v))
        family = self.u._geometry.family
        return f"DivCurlSolution(degree {' and '.join(degrees)} on {family}, {self._summary()}, bound={self.bound:.1e})"

    def _repr_html_(self) -> str:
        return result_html(self, "estimate", "curl_residual", "div_residual")


def restored(mesh: Any, content: dict[str, Any]) -> DivCurlSolution:
    """The solution from what `DivCurlSolution.save` wrote. The file may be damaged, so its content is checked."""
    degrees = [checked_degree(degree) for degree in content["degrees"]]
    mapping = content["mapping"]
    if mapping is not None:
        mapping = SampledMapping(checked_degree(mapping["order"]), numbers(mapping["nodes"], "the mapping"))
    geometry = elements_of(checked_mesh(mesh), content["elements"], mapping, max(degrees))
    spaces = {degree: Space._on(geometry, degree) for degree in degrees}

    if content["estimates"].shape != (mesh.counts[-1],):
        raise Error("the estimates do not match the mesh")
    mismatch, bound = content["mismatch and bound"].tolist()
    return DivCurlSolution._of(
        (spaces[degrees[0]], spaces[degrees[1]]),
        content["dofs"],
        mismatch=mismatch,
        _estimates=content["estimates"],
        bound=bound,
        history=tuple(RefinementStep(*step) for step in content["history"]),
    )
