"""Read alternatives and outputs from users' tables, and write result tables."""
