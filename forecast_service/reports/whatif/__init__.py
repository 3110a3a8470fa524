"""The result of a what-if, as a table and as an HTML report."""
