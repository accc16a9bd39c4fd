"""Grids of cells with no declared types, as in text files and spreadsheets."""
