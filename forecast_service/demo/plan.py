"""The demo's two motorways and their weekday traffic. Every name and figure is invented.

A place on a motorway is given in metres from the interchange, growing to the east or north.
"""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

TIMEZONE = "Europe/Amsterdam"
LAST_DAY = datetime(2025, 3, 20, tzinfo=ZoneInfo(TIMEZONE))  # a Thursday; the clocks change ten days later
ORIGIN = (2.6, 54.7)  # longitude and latitude: open sea, so that no one takes the roads for real ones
INTERCHANGE = "Marrowgate Cross"


class Daily(NamedTuple):
    """A value at the height of the morning peak, at midday, and at the height of the evening peak."""

    morning: float
    midday: float
    evening: float


class Motorway(NamedTuple):
    ref: str
    heading_deg: float
    start_m: float
    end_m: float
    speed_limit_kmh: int
    lanes: tuple[int, int]  # before and after `lanes_change_m`, on both carriageways
    lanes_change_m: float
    junctions: dict[str, float]


class Carriageway(NamedTuple):
    """One direction of a motorway, with the traffic that enters it and the shares that leave it."""

    motorway: Motorway
    direction: str
    destination: str
    entry_vph: Daily
    ramps: dict[str, tuple[Daily, Daily]]  # by junction: the share that leaves, and the veh/h that join
    right_share: Daily
    left_share: Daily

    @property
    def sign(self) -> int:
        """1 where traffic drives east or north, and −1 where it drives back."""
        return 1 if self.direction in "EN" else -1


A91 = Motorway(
    ref="A 91",
    heading_deg=84,
    start_m=-11_000,
    end_m=11_000,
    speed_limit_kmh=120,
    lanes=(3, 2),
    lanes_change_m=6_400,
    junctions={"Ashmerrow": -8_000, "Brindlewick": -4_000, "Corvendale": 4_200, "Dunharrow": 8_700},
)
A94 = Motorway(
    ref="A 94",
    heading_deg=4,
    start_m=-9_000,
    end_m=9_000,
    speed_limit_kmh=100,
    lanes=(2, 2),
    lanes_change_m=0,
    junctions={"Elderholt": -6_400, "Farrowmere": -3_300, "Glimmerton": 3_400, "Hollinwade": 6_600},
)

# Eastbound, the morning's demand exceeds what the two lanes after the lane drop carry. Southbound in the
# morning and northbound in the evening, one busy on-ramp overloads the road.
CARRIAGEWAYS = (
    Carriageway(
        A91,
        "E",
        "Osterhaven",
        Daily(3930, 2400, 2900),
        {
            "Ashmerrow": (Daily(0.06, 0.09, 0.14), Daily(650, 330, 380)),
            "Brindlewick": (Daily(0.10, 0.12, 0.16), Daily(600, 350, 420)),
            "Corvendale": (Daily(0.09, 0.12, 0.17), Daily(750, 400, 480)),
            "Dunharrow": (Daily(0.22, 0.14, 0.12), Daily(350, 280, 420)),
        },
        right_share=Daily(0.14, 0.12, 0.10),
        left_share=Daily(0.08, 0.11, 0.16),
    ),
    Carriageway(
        A91,
        "W",
        "Westermoor",
        Daily(2300, 2100, 3000),
        {
            "Dunharrow": (Daily(0.15, 0.12, 0.10), Daily(330, 300, 600)),
            "Corvendale": (Daily(0.13, 0.11, 0.14), Daily(450, 400, 700)),
            "Brindlewick": (Daily(0.11, 0.12, 0.16), Daily(380, 320, 520)),
            "Ashmerrow": (Daily(0.09, 0.11, 0.17), Daily(300, 260, 380)),
        },
        right_share=Daily(0.10, 0.12, 0.15),
        left_share=Daily(0.14, 0.11, 0.09),
    ),
    Carriageway(
        A94,
        "N",
        "Norrowby",
        Daily(2300, 1800, 2900),
        {
            "Elderholt": (Daily(0.09, 0.11, 0.13), Daily(420, 260, 400)),
            "Farrowmere": (Daily(0.12, 0.10, 0.12), Daily(400, 280, 450)),
            "Glimmerton": (Daily(0.14, 0.11, 0.08), Daily(300, 300, 520)),
            "Hollinwade": (Daily(0.15, 0.11, 0.07), Daily(350, 420, 1080)),
        },
        right_share=Daily(0.17, 0.13, 0.11),
        left_share=Daily(0.10, 0.13, 0.17),
    ),
    Carriageway(
        A94,
        "S",
        "Sudderling",
        Daily(2950, 1800, 2200),
        {
            "Hollinwade": (Daily(0.10, 0.12, 0.16), Daily(450, 280, 340)),
            "Glimmerton": (Daily(0.09, 0.11, 0.14), Daily(430, 270, 330)),
            "Farrowmere": (Daily(0.08, 0.11, 0.15), Daily(420, 280, 320)),
            "Elderholt": (Daily(0.07, 0.11, 0.16), Daily(1080, 420, 400)),
        },
        right_share=Daily(0.09, 0.12, 0.16),
        left_share=Daily(0.16, 0.13, 0.11),
    ),
)
