"""Step 6: hold a point to the problem as it was typed. Steps 3 and 5 call on it too."""
