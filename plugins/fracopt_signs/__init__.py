"""A selector for ratios whose optimum is a choice of signs: max-cut, induced norms and ℓ1-PCA.

It uses only fracopt's public names, and is meant to be read: `recognition` finds the signs in a
model, `search` flips them, and `plugin` joins the two.
"""
