"""Results, statistics and plots."""
