"""Results as text, HTML and files. Nothing is imported here, so that `files` loads quickly."""
