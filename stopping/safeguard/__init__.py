"""The allowance for outputs that are not normal: wider posteriors, more replications, and notes."""
