"""CSV and TSV: from bytes to text, from text to whole rows, and from rows to cells."""
