"""Merge each run's cells into a tree, and find the groups that it shows."""
