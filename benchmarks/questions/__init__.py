"""Constraints and trade-off sets: their risk, their cost, and two problems of SimOpt."""
