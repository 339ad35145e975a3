"""The steps of the algorithm, one to a file, written against the Array API alone."""
