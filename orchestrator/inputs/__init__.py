"""The alternatives, in the forms that users give them."""
