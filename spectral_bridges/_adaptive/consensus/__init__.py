"""Step 7: join the runs' clusters into one labelling, and smooth its borders."""
