"""Work out a DataFrame's layout: which cells hold the outputs of which alternative."""
