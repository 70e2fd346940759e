"""Step 4, the other way: starts, runs, workers and progress."""
