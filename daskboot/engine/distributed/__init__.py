"""Step 3, for strata and units that no task holds: passes over them where they lie."""
