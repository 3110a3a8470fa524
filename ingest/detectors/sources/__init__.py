"""Files as they were saved, turned into sheets of cells or XML elements."""
