"""Mimetic finite differences for diffusion on any mesh, and the adaptation of triangles by swapping edges."""

from cochain.mfd.operators import divergence, gradient
from cochain.mfd.reconnection import Reconnection, Sweep, reconnect
from cochain.mfd.solution import DiffusionSolution
from cochain.mfd.solver import DiffusionSolver, diffusion

__all__ = [
    "DiffusionSolution",
    "DiffusionSolver",
    "Reconnection",
    "Sweep",
    "diffusion",
    "divergence",
    "gradient",
    "reconnect",
]
