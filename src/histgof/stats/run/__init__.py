"""Run a method on every histogram of a batch that it can take, and note why not on the others."""
