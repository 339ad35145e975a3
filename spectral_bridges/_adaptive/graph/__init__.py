"""Steps 4 and 5: cut the sample into cells, and link neighbouring cells."""
