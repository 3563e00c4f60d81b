"""Random faults, after each of which a run must end with its undisturbed result."""
