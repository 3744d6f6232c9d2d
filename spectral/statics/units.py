"""The constants of the vacuum, from CODATA 2022."""

EPSILON_0 = 8.8541878188e-12  # F/m
MU_0 = 1.25663706127e-6  # H/m
