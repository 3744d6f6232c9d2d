"""Complexes from things other than lists of cells: named cells, graphs and images."""
