"""Exact homology: elimination in compiled code, then a Smith normal form of the small core that is left."""
