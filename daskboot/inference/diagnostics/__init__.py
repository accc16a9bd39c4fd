"""The notes of a summary: what is gathered for them, how it is judged, and what they advise."""
