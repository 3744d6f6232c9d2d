"""The remap of fluxes in 3D, whose potential is a circulation along the edges."""
