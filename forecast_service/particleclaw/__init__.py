"""Farjoun and Seibold's characteristic particle method for traffic on networks (arXiv 1201.0057)."""

from forecast_service.particleclaw.fluxes import Fluxes, greenshields, skewed
from forecast_service.particleclaw.problem import ROAD_RESOLUTION, Inputs, Profile, Resolution, Roads

__all__ = ["ROAD_RESOLUTION", "Fluxes", "Inputs", "Profile", "Resolution", "Roads", "greenshields", "skewed"]
