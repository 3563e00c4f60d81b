"""Compute exact pPGS and pEOC on one shared grid of L(x) = sum of log F_j(x)."""
