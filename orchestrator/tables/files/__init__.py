"""Read table files into DataFrames, and write DataFrames to files."""
