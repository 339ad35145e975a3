"""Changing a fitted model's clusters by hand.

A model remembers two things of its edits: which clusters the user made, and the rows of known
class. A stream applies both again after each refit.
"""
