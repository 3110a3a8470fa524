"""Lanes and speed limits for the edges whose tags give none."""

import logging

import pandas as pd

from ingest.account import Account

log = logging.getLogger(__name__)

LANES = {"mainline": 2, "connector": 2, "on_ramp": 1, "off_ramp": 1}
SPEED_LIMIT_MPS = {"mainline": 110 / 3.6, "connector": 80 / 3.6, "on_ramp": 60 / 3.6, "off_ramp": 60 / 3.6}


def fill_unknown(edges: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Replace each 0 among `lanes` and `speed_limit_mps` by a guess, and add `lanes_known`."""
    known = edges.lanes > 0
    for guessed, trouble in (
        (~known, "no usable lanes tag; their lanes are guessed"),
        (~edges.posted | (edges.speed_limit_mps == 0), "no number for maxspeed; their speed is guessed"),
    ):
        if guessed.any():
            account.assume(text := f"{guessed.sum()} of {len(edges)} edges have {trouble}")
            log.warning("%s", text)
    lanes = _guess(edges, "lanes", LANES)
    # Where a motorway runs out into a link, all its traffic must fit.
    carries_mainline = (edges.kind == "mainline").groupby(edges.carriageway).transform("any")
    lanes = lanes.mask(~known & (edges.kind != "mainline") & carries_mainline, lanes.clip(lower=2))
    speed_limit_mps = _guess(edges, "speed_limit_mps", SPEED_LIMIT_MPS)
    return edges.assign(lanes=lanes.round(), lanes_known=known, speed_limit_mps=speed_limit_mps)


def _guess(
    edges: pd.DataFrame, column: str, by_kind: dict[str, float] | dict[str, int]
) -> "pd.Series[float]":
    """The greater neighbour on the carriageway, so that no guess makes a bottleneck; else what is usual."""
    values = edges[column].where(edges[column] > 0)
    mainline = edges.kind == "mainline"
    along = values.groupby([edges.carriageway, mainline])
    nearby = pd.concat([along.ffill(), along.bfill()], axis=1).max(axis=1)
    usual = values[mainline].quantile(0.5, interpolation="higher")
    return nearby.mask(mainline & nearby.isna(), usual).fillna(edges.kind.map(by_kind))
