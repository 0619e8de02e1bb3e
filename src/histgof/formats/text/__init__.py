"""Files that people and spreadsheets write: from bytes to text, cells, numbers and bins."""
