"""Read the alternatives and conditions that users give: as lists, tables, factors or a space."""
