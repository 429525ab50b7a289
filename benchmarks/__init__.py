"""Every figure that the docs quote, with the peers measured in the same run."""
