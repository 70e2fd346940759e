"""Step 2: choose the size of every coordinate. Nothing else in fracopt scales a model."""
