"""Remap on curved surfaces, and of fields that have divergence, by polynomials fitted in tangent planes."""
