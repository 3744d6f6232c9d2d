"""Chain complexes, cell complexes, their homology, meshes and mesh files."""

from complexes import catalogue
from complexes.constructions.attaching import CellBuilder
from complexes.constructions.from_graphs import clique_complex, from_graph
from complexes.constructions.globe import globe
from complexes.constructions.voxels import voxels
from complexes.geometry.builders import polygonal, polyhedral, simplicial
from complexes.geometry.gluing import glue
from complexes.geometry.grid import grid
from complexes.geometry.mesh import Mesh
from complexes.geometry.quality import Quality, quality
from complexes.geometry.swapping import swap_edges
from complexes.geometry.voronoi import voronoi
from complexes.io import from_gmsh, from_meshio, from_pyvista, load, read, save, to_meshio, to_pyvista, write
from complexes.operations.bisection import bisect
from complexes.operations.cutting import cut
from complexes.operations.duals import dual_complex
from complexes.operations.joining import merge_points
from complexes.operations.joins import cone, join, link, mapping_cone, suspension
from complexes.operations.loops import shortest_loops
from complexes.operations.orienting import orient
from complexes.operations.products import cross, product
from complexes.operations.restriction import boundary_complex, relative_complex, skeleton, subcomplex
from complexes.operations.subdivision import barycentric_subdivision, refine
from complexes.support.errors import Error
from complexes.topology.algebra.chain_maps import ChainMap
from complexes.topology.algebra.chains import Chain
from complexes.topology.building.polyhedral import Polyhedra
from complexes.topology.cell_tables import incidence_table
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.graphs import EXTERIOR
from complexes.topology.homology.groups import HomologyGroup
from complexes.topology.homology.persistence import Persistence, persistence
from complexes.topology.ragged import Ragged
from complexes.topology.tags import Tag
from complexes.topology.trees import SpanningTree, spanning_tree

__all__ = [
    "EXTERIOR",
    "CellBuilder",
    "Chain",
    "ChainComplex",
    "ChainMap",
    "Error",
    "HomologyGroup",
    "Mesh",
    "Persistence",
    "Polyhedra",
    "Quality",
    "Ragged",
    "SpanningTree",
    "Tag",
    "barycentric_subdivision",
    "bisect",
    "boundary_complex",
    "catalogue",
    "clique_complex",
    "cone",
    "cross",
    "cut",
    "dual_complex",
    "from_gmsh",
    "from_graph",
    "from_meshio",
    "from_pyvista",
    "globe",
    "glue",
    "grid",
    "incidence_table",
    "join",
    "link",
    "load",
    "mapping_cone",
    "merge_points",
    "orient",
    "persistence",
    "polygonal",
    "polyhedral",
    "product",
    "quality",
    "read",
    "refine",
    "relative_complex",
    "save",
    "shortest_loops",
    "simplicial",
    "skeleton",
    "spanning_tree",
    "subcomplex",
    "suspension",
    "swap_edges",
    "to_meshio",
    "to_pyvista",
    "voronoi",
    "voxels",
    "write",
]
