"""Chain complexes, cell complexes, meshes and mesh files."""

from complexes.errors import Error
from complexes.geometry.builders import polygonal, polyhedral, simplicial
from complexes.geometry.gluing import glue
from complexes.geometry.grid import grid
from complexes.geometry.mesh import Mesh
from complexes.homology.groups import HomologyGroup
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.chain_maps import ChainMap
from complexes.topology.chains import Chain
from complexes.topology.graphs import EXTERIOR
from complexes.topology.polyhedral import Polyhedra
from complexes.topology.ragged import Ragged
from complexes.topology.tags import Tag
from complexes.topology.trees import SpanningTree, spanning_tree

__all__ = [
    "EXTERIOR",
    "Chain",
    "ChainComplex",
    "ChainMap",
    "Error",
    "HomologyGroup",
    "Mesh",
    "Polyhedra",
    "Ragged",
    "SpanningTree",
    "Tag",
    "glue",
    "grid",
    "polygonal",
    "polyhedral",
    "simplicial",
    "spanning_tree",
]
