"""What a stored run is, and whether a call is about the same model and alternatives."""
