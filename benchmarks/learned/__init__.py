"""What the learned prior saves, and whether its promise holds."""
