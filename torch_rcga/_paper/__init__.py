"""Ling & Leung's experiments, rerun and reported beside their printed values."""
