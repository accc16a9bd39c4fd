"""Step 3, for the other strata: bring each to one task, and evaluate it there."""
