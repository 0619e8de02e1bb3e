"""Two ROOT files, compared object by object."""
