"""Reading feeds of incidents and roadworks, and placing what they report on the network."""

from ingest.incidents.files import is_incident_file, read_incidents
from ingest.incidents.records import Incident, Lanes, Location, Publication

__all__ = ["Incident", "Lanes", "Location", "Publication", "is_incident_file", "read_incidents"]
