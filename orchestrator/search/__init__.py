"""Searching a space: exploring it without a promise, and then racing the best that was found."""
