"""Electrostatics and magnetostatics with guaranteed brackets: a thin layer over div-curl on simplices."""
