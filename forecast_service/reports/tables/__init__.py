"""The exported tables, in users' units and local times, and their filters."""
