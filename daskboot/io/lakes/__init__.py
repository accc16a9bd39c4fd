"""Tables whose log, not their folder, says which files count: Delta, Iceberg and the like."""
