"""What a run offers to every algorithm: steps, descents, escapes and starts."""
