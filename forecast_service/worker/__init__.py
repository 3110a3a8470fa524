"""The jobs that run unattended: feeds, slots, alerts and upkeep, and their schedule."""
