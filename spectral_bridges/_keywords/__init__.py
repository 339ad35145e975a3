"""Naming clusters by the words of their texts."""

from .names import WordCounts, keywords

__all__ = ["WordCounts", "keywords"]
