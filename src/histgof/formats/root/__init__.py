"""ROOT files, read through uproot."""
