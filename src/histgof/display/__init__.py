"""Results for people: text, notebook HTML and plots."""
