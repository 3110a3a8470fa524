"""The work that joins the store to the readers and the forecast."""
