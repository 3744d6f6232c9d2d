"""From element matrices to global systems: assembly, static condensation and hybridisation."""
