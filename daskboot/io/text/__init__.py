"""CSV and other delimited text. pyarrow parses it; this package finds out how, and where."""
