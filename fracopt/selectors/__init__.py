"""The choices of w^k that serve any T and B. They use only public names."""
