"""Allow for outputs that are not normal, with wider posteriors, more replications and warnings."""
