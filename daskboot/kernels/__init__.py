"""Short compiled loops over arrays, and the random streams that drive them."""
