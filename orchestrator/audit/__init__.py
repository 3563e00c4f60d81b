"""The audit: running a few replications again, to see that each depends on its arguments alone."""
