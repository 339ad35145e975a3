"""Textbook algorithms, against the Array API. They know nothing of Spectral Bridges."""
