"""Cut the sample into cells, and link neighbouring cells."""
