"""High-order forms on triangles and tetrahedra."""
