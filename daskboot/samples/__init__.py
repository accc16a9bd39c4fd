"""What schemes and statistics share: a scheme makes a `Sample`, and a statistic reads it."""
