"""Which cell holds a point, and which is nearest to it."""

from complexes.geometry.locate.search import locate, locate_images, nearest_cells, nearest_images

__all__ = ["locate", "locate_images", "nearest_cells", "nearest_images"]
