"""Step 1: read the partitions, count their groups, and index the whole table."""
