"""Farjoun and Seibold's characteristic particle method for traffic on networks (arXiv 1201.0057)."""

from forecast_service.particleclaw.fluxes import Fluxes, greenshields, skewed
from forecast_service.particleclaw.problem import ROAD_RESOLUTION, Inputs, Profile, Resolution, Roads
from forecast_service.particleclaw.simulation import Simulation, compile_kernel

__all__ = [
    "ROAD_RESOLUTION",
    "Fluxes",
    "Inputs",
    "Profile",
    "Resolution",
    "Roads",
    "Simulation",
    "compile_kernel",
    "greenshields",
    "skewed",
]
