"""Step 2: what the work costs, and which task does which part of it."""
