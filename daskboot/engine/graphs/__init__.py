"""Building and running task graphs, whatever they compute."""
