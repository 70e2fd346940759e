"""What users ask for: cuts, clusters and Fourier modes."""
