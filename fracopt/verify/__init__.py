"""Step 3: settle feasibility and signs, on the scaled model."""
