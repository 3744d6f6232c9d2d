"""New complexes from old. Each result has a ``chain_map``, carries the tags, and is a mesh where it can be."""
