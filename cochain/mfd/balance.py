"""Conservation: whether the data allow it, and the walk of a dual spanning tree that makes it exact."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cochain.potentials.recovery import walk
from complexes import Error, Mesh
from complexes.support.arrays import BoolArray, FloatArray, IntArray
from complexes.topology.trees import forest


class FluxBalance:
    """The routes by which flux can leave each cell, and the parts of the mesh that it cannot leave.

    Parameters
    ----------
    mesh
    exits : (faces,)
        The boundary faces whose flux is not given.
    reaction : (cells,)
        The integral of the reaction coefficient.

    Attributes
    ----------
    free : (faces,)
        The faces whose flux is not given.
    tree
        A dual forest on them. It has a root in each closed part: a component with no exit.
    floating : (roots,)
        The closed parts that have no reaction either, where φ is known only up to a constant.
    """

    def __init__(self, mesh: Mesh, exits: BoolArray, reaction: FloatArray) -> None:
        self._mesh = mesh
        rim = mesh.boundary_cells(mesh.dim - 1)
        self.free = np.ones(len(exits), bool)
        self.free[rim] = exits[rim]
        self.tree = forest(mesh, True, self.free)
        self.floating = np.zeros(len(self.tree.roots), bool)
        if len(self.tree.roots):
            self._part = self._closed_parts()
            self.floating = self._totals(reaction) == 0
            # A part's surplus is absorbed in proportion to the reaction or, if there is none, shared by volume.
            self._weights = np.where(self._in_cells(self.floating), mesh.measures(mesh.dim), reaction)

    def _closed_parts(self) -> IntArray:
        """For each cell, the number of its closed part, or -1."""
        from scipy.sparse.csgraph import connected_components

        tree = self.tree
        count = self._mesh.counts[-1]
        has_parent = tree.parents >= 0
        links = (tree.nodes[has_parent], tree.parents[has_parent])
        size, labels = connected_components(
            sp.coo_array((np.ones(has_parent.sum()), links), (count, count)), directed=False
        )

        part_of_label = np.full(size, -1)
        part_of_label[labels[tree.roots]] = np.arange(len(tree.roots))
        return np.asarray(part_of_label[labels])

    def _totals(self, values: FloatArray) -> FloatArray:
        """The sum over the cells of each closed part."""
        return np.asarray(np.bincount(self._part + 1, values)[1:], float)

    def _in_cells(self, values: FloatArray | BoolArray) -> FloatArray:
        """A value for each closed part, copied to its cells. Other cells get 0."""
        return np.where(self._part >= 0, values[self._part], 0)

    def _means(self, values: FloatArray) -> FloatArray:
        """In each cell, the total over its closed part divided by the total weight."""
        return self._in_cells(self._totals(values) / self._totals(self._weights))

    def mismatches(self, source: FloatArray, outflow: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each closed part, the source less the outflow (0 unless it floats), and the size of their terms."""
        sides = abs(self._mesh.coboundary(self._mesh.dim - 1))
        sizes = self._totals(np.abs(source) + sides @ np.abs(outflow))
        return self._totals(source - sides @ outflow) * self.floating, sizes

    def refusal(self, part: int, source: FloatArray, mismatch: float) -> Error:
        """The error for a floating part whose data do not balance."""
        made = self._totals(source)[part]
        where = "" if (self._part == part).all() else f" in the component of cell {self.tree.roots[part]}"
        return Error(
            f"the Neumann data do not balance the source{where}: the source adds up to {made:.6g} and the outward "
            f"flux to {made - mismatch:.6g}, a mismatch of {mismatch:.6g}. With no Dirichlet or Robin face and no "
            "reaction they must be equal; correct the data, or raise max_imbalance to take the mismatch out of the "
            "source evenly"
        )

    def evened(self, source: FloatArray, mismatches: FloatArray) -> FloatArray:
        """The source with the mismatch of each part taken out evenly."""
        return np.asarray(source - self._weights * self._in_cells(mismatches / self._totals(self._weights)))

    def routed(self, flux: FloatArray, divergence: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """The flux, changed along the tree to have this divergence.

        No flux can change the total of a closed part. The second result is the rise in φ that makes up for it.
        """
        lack = divergence - self._mesh.boundary(self._mesh.dim).T @ flux
        rise = None
        if len(self.floating):
            rise = self._means(lack)
            lack -= self._weights * rise
        return flux + walk(self._mesh, self.tree, lack), rise

    def levelled(self, values: FloatArray, rise: FloatArray) -> FloatArray:
        """In each cell, the `rise` or, where the part floats, the shift that gives the values a zero mean."""
        shift = -self._means(values * self._weights)
        shift -= self._means((values + shift) * self._weights)  # The round-off of a long sum.
        return np.where(self._in_cells(self.floating), shift, rise)
