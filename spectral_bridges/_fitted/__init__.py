"""What is read from a fitted model, whichever method fitted it."""
