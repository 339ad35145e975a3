"""Join the runs' clusters into one labelling, and smooth its borders."""
