"""Tests for your own scheme: its order of convergence, the adjointness of its operators, and commuting diagrams."""

from cochain.verification.identities import Check, check_adjoint, check_commuting
from cochain.verification.rates import Convergence, convergence

__all__ = ["Check", "Convergence", "check_adjoint", "check_commuting", "convergence"]
