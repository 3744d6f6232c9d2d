"""The constants of the vacuum, from CODATA 2022, and the units of length."""

EPSILON_0 = 8.8541878188e-12  # F/m
MU_0 = 1.25663706127e-6  # H/m

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
