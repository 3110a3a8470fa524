"""Readings in the database: loose, a row each, while their day lasts, and then packed into blocks.

A block holds all the readings of a span of time within one UTC day. No two blocks overlap, and no loose
reading lies within a block's span, so each reading is in one place. Only this package knows which.
"""

from forecast_service.store.readings.loading import load_readings, stream_readings
from forecast_service.store.readings.saving import Saver, save_readings
from forecast_service.store.readings.timeline import span_s

__all__ = ["Saver", "load_readings", "save_readings", "span_s", "stream_readings"]
