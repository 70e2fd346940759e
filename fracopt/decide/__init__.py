"""Step 5: gather checked evidence about the best point, and read the status from a table."""
