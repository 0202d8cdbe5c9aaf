"""Find and open a table: which files are meant, what each one is, and where its header lies."""
