"""A checked graph, its variation and its spectrum."""
