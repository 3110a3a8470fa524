"""Cells as people spell them, turned into numbers, times and names."""
