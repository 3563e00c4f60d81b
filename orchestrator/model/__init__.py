"""The user's model: what it takes, what it depends on, and what identifies it."""
