"""A run's folder on a disk: its files, its locks and its journal."""
