"""What the posterior rules promise, against what they deliver."""
