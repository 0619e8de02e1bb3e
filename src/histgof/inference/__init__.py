"""`gof` and `compare`: from the user's objects, through a test, to a result."""
