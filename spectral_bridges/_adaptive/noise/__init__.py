"""Tell which rows belong to no cluster."""
