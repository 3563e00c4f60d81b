"""Models in the styles of the SimPy, Ciw, Mesa and salabim manuals, run in three ways."""
