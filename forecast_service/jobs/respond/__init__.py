"""The respond command: makes plans for an incident, searches their rates, and ranks them."""
