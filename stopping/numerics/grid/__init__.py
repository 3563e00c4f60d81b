"""The shared grid: L(x) = sum of log F_j(x), computed once, and the integrals that read it."""
