"""The numerics of the learned prior: predictions, their spread, the noise, and the posterior."""
