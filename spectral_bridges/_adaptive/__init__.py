"""The default method: `pipeline` calls the steps, and each step has a folder."""
