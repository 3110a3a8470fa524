"""OpenStreetMap, or a list of detectors, to a road graph."""
