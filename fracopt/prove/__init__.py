"""Step 4, one way: lower bounds and exact routes."""
