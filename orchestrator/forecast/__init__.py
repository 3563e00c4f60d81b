"""Forecast the replications that a run still needs, by simulating its procedure."""
