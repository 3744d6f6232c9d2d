"""The advection of vorticity in two dimensions, in a form that keeps energy and enstrophy.

On linear triangles, ``∫ φ dω ∧ dψ`` is computed exactly, so it vanishes for φ = ω and for φ = ψ as the smooth integral
does. That is the finite element form of Arakawa's Jacobian. A polygon is a fan of triangles round a point at which each
function has the mean of its values at the corners. No length or angle enters.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cochain.cochains import Cochain, check_matches, require_cochain
from cochain.metric.base import Metric, metric_for
from cochain.metric.relative import RelativeComplex
from cochain.operators.musical import floats
from cochain.operators.surfaces import require_surface
from complexes import Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import NumberArray, Sparse
from complexes.topology.caching import topological
from complexes.topology.matrices import selection


@topological
def _fans(mesh: Mesh) -> tuple[Sparse, Sparse, Sparse]:
    """From vertices to the triangles of the fans: the values at the tail and head of the side, and at the hub."""
    require_surface(mesh, "vorticity_advection", oriented=True)
    polygons = mesh.cover.vertices(2)
    vertices = mesh.copies(0).cells[polygons.values]
    shares = 1 / polygons.sizes[polygons.owners]
    hubs = sp.csr_array((shares, (polygons.owners, vertices)), shape=(len(polygons), mesh.counts[0]))
    tails = selection(vertices, mesh.counts[0]).astype(np.float64)
    return tails, tails[polygons.successors], hubs[polygons.owners]


def vorticity_advection(psi: Cochain, omega: Cochain, *, metric: Metric | None = None) -> Cochain:
    """``u·∇ω`` for the flow u whose fluxes are ``d(psi)``, so that Euler's equation is ``∂ω/∂t = -u·∇ω``.

    The result is orthogonal to constants, to `omega` and to `psi`, if `psi` is constant along each wall. So the total
    vorticity, the enstrophy and the energy are kept, to round-off with the implicit midpoint rule.

    Parameters
    ----------
    psi, omega
        0-cochains on an oriented surface or a plane mesh, of any polygons: the stream function, and the vorticity or
        any other scalar that is carried. The flow's own vorticity is ``laplacian(psi)``.
    metric
        The inner product in which the invariants are kept. Pass the same one to each step; a diagonal one needs no
        linear solve.

    Returns
    -------
    Cochain
        Of degree 0.

    Raises
    ------
    complexes.Error
        If the two are not 0-cochains of one oriented surface.

    Examples
    --------
    >>> import cochain, complexes
    >>> mesh = complexes.grid((1, 1), simplices=True)
    >>> psi = cochain.integrate(mesh, 0, lambda x, y: 2 * y)  # u = (2, 0)
    >>> vorticity_advection(psi, cochain.integrate(mesh, 0, lambda x, y: 3 * x)).values.round(9)
    array([6., 6., 6., 6.])
    """
    mesh = require_mesh(require_cochain(psi, "vorticity_advection").complex, "vorticity_advection")
    check_matches(psi, mesh, 0, "psi")
    check_matches(require_cochain(omega, "vorticity_advection"), mesh, 0, "omega")
    tails, heads, hubs = _fans(mesh)

    def spokes(c: Cochain) -> tuple[NumberArray, NumberArray]:
        values = floats(c)
        at_hubs = hubs @ values
        return tails @ values - at_hubs, heads @ values - at_hubs

    psi_tail, psi_head = spokes(psi)
    omega_tail, omega_head = spokes(omega)
    thirds = (omega_tail * psi_head - omega_head * psi_tail) / 6  # Of the integral of dω ∧ dψ over each triangle.
    load = thirds @ tails + thirds @ heads + thirds @ hubs
    return omega.with_values(RelativeComplex(metric_for(omega, metric), None).inverse_mass(0)(load))
