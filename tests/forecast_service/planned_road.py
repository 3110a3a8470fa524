"""A motorway to plan on: 8 km of three lanes, with the Northgate exit at km 3 and an on-ramp at km 4."""

import numpy as np
import pandas as pd

from forecast_service.jobs.incidents import IncidentReport, report_incident
from forecast_service.store.database import Database
from tests.motorway import FREE_KMH, STEP, Motorway, at

QUIET_VPH, BUSY_VPH = 900, 4200


def planned_road(folder):
    """Its history is two weekdays: quiet from 02:00 to 03:00, and busy but free from 11:00 to 12:00."""
    road = Motorway(folder, {8: 3}, exits=[3], joins=[4], junctions={3: "Northgate"})
    ramps = np.where((road.km > 3) & (road.km < 4), 0.9, 1)
    for day in (0, 1):
        for clock, flow_vph in (("02:00", QUIET_VPH), ("11:00", BUSY_VPH)):
            road.store(pd.date_range(at(clock, day), periods=12, freq=STEP), flow_vph * ramps, FREE_KMH)
    road.service.calibrate()
    road.store(pd.date_range(at("02:45", 2), periods=3, freq=STEP), QUIET_VPH * ramps, FREE_KMH)
    road.store(pd.date_range(at("11:45", 2), periods=3, freq=STEP), BUSY_VPH * ramps, FREE_KMH)
    return road


def crash(database, clock, **changes):
    """Report that one lane is left at km 6.25, for 20 minutes from that time of the third day."""
    report = {"detector": "D06.25", "lanes": 2, "capacity_factor": 0.3, "duration_min": 20} | changes
    return report_incident(Database(database), IncidentReport(**report), int(at(clock, 2).timestamp()))
