"""Runs the generations: arguments, evaluation, stopping, checkpoints and ranks."""
