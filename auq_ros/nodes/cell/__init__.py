"""Which processes make up a cell, and the two ways to start them."""
