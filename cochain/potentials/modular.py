"""Potentials on a complex with a modulus."""

from __future__ import annotations

from typing import Any

import numpy as np

from cochain.cochains import Cochain, Subcomplex, d
from cochain.potentials.obstructions import NotClosedError, check_vanishes
from complexes import Error
from complexes.support.arrays import IntArray, frozen
from complexes.topology.homology.modular import modular_reduction


def split_modulo(c: Cochain, p: int, tree: Any, relative_to: Subcomplex) -> tuple[Cochain, IntArray]:
    """A potential of the exact part of a closed cochain, and its periods."""
    if tree is not None:
        raise Error("a complex with a modulus takes no tree; leave tree out")
    K = c.complex
    k = c.degree
    reduced = modular_reduction(K, p, relative_to)
    check_vanishes(c, reduced.excluded(k) & (c.values != 0))

    derivative = d(c).values
    if derivative.any():
        cell = int(np.argmax(derivative != 0))
        reason = f"its d is {derivative[cell]} modulo {p} on {k + 1}-cell {cell}"
        raise NotClosedError(f"the {k}-cochain is not closed, so it has no potential: {reason}", cell, derivative[cell])
    values, periods = reduced.split(k, c.values)
    return Cochain(K, k - 1, values, proxy=c.proxy), frozen(periods)
