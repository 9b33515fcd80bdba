"""The unblurred Wasserstein distance, between two proven bounds."""
