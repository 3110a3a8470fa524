"""What an operator asks of each jam: where, how long, how likely, and when it reaches each junction."""

import numpy as np
import pandas as pd

from forecast_service.forecast.jams.consensus import Agreed
from forecast_service.forecast.jams.tracks import Jams
from forecast_service.forecast.road.intervals import Timeline, containing, touching
from forecast_service.forecast.road.model import Model
from forecast_service.forecast.road.places import LANDMARK_REACH_M, Landmarks, on_edges
from ingest.arrays import Bools, Floats
from ingest.calibration.sites import REACH_M
from ingest.network.along import nearest

JUNCTIONS_UPSTREAM = 3


def jam_table(
    model: Model, fronts: pd.DataFrame, ends: pd.DataFrame, landmarks: Landmarks, incidents_m: Floats
) -> pd.DataFrame:
    """A row for each jam, worst first. It is placed as it is now, or else at its longest."""
    heads = fronts[fronts.kind == "head"]
    by_jam = heads[_likely(heads.jam, heads.probability)].groupby("jam")
    longest = heads.loc[by_jam.queue_length_m.idxmax()].set_index("jam")
    first = by_jam.first()
    shown = pd.concat([first[first.minute == 0], longest[first.minute > 0]]).sort_index()
    tail = (
        longest_tails(fronts)
        .set_index(["jam", "minute"])
        .loc[list(zip(shown.index, shown.minute, strict=True))]
    )
    edges = model.network.edges
    before_tail = landmarks.either_side(tail.place_m.to_numpy() + 1)[0]
    before_head, after_head = landmarks.either_side(shown.place_m.to_numpy() - 1)
    table = pd.DataFrame(
        {
            "jam": shown.index,
            "road": edges.road.to_numpy()[shown.edge],
            "direction": edges.direction.to_numpy()[shown.edge],
            "kind": edges.kind.to_numpy()[shown.edge],
            "from_junction": before_tail,
            "to_junction": np.where(
                (after_head == "") & (before_head != before_tail), before_head, after_head
            ),
            "probability": by_jam.probability.max().to_numpy(),
            "incident": nearest(first.place_m.to_numpy(), incidents_m, REACH_M / 5) >= 0,
            "length_m": first.queue_length_m.where(first.minute == 0, 0).to_numpy(),
            "longest_m": longest.queue_length_m.to_numpy(),
            "forms_minute": first.minute.to_numpy(),
            "longest_minute": longest.minute.to_numpy(),
        }
    ).join(ends, on="jam")
    return table.sort_values(["length_m", "longest_m"], ascending=False, ignore_index=True, kind="stable")


def _likely(jam: pd.Series, probability: pd.Series) -> Bools:
    """A jam's times are those at which it is more likely than not, or else as likely as it gets."""
    return np.asarray(probability >= probability.groupby(jam).transform("max").clip(upper=0.5))


def longest_tails(fronts: pd.DataFrame) -> pd.DataFrame:
    return fronts[fronts.kind == "tail"].drop_duplicates(["minute", "jam"])


def jam_ends(timeline: Timeline, agreed: Agreed, jams: Jams, horizon_min: int) -> pd.DataFrame:
    """By jam: `clears_minute`, NaN if it lasts, and `joins`, the jam that swallows it, or NaN."""
    jam, minute = jams.jam, agreed.minute
    start, end = (timeline.key(minute, place_m) for place_m in (agreed.start_m, agreed.end_m))
    last = pd.Series(minute).groupby(jam).max()
    final = np.flatnonzero(minute == last.reindex(jam).to_numpy())
    a_minute = timeline.key(np.array([1]), np.zeros(1)) - timeline.key(np.array([0]), np.zeros(1))
    ending, heir = touching(start, end, start[final] + a_minute, end[final] + a_minute)
    joins = pd.Series(jam[heir]).groupby(jam[final[ending]]).first().reindex(last.index)
    likely = _likely(pd.Series(jam), pd.Series(agreed.probability))
    last_likely = pd.Series(minute)[likely].groupby(jam[likely]).max()
    clears, joins = (last_likely + 1).where(last_likely < horizon_min), joins.where(last_likely == last)
    for swallowed in last[joins.notna()].sort_values(ascending=False).index:
        clears[swallowed] = clears[int(joins[swallowed])]
    return pd.DataFrame({"clears_minute": clears, "joins": joins})


def arrival_table(
    model: Model,
    fronts: pd.DataFrame,
    landmarks: Landmarks,
    timeline: Timeline,
    members: list[tuple[Floats, Floats]],
    horizon_min: int,
) -> pd.DataFrame:
    """For the junctions upstream of each jam's first tail: the `probability` that the queue reaches each,
    the `minute` by which half the members have it there, and the `earliest_minute`; NaN for never.
    """
    tails = longest_tails(fronts).drop_duplicates("jam")
    marks_m, tail_m = landmarks.table.place_m.to_numpy(), tails.place_m.to_numpy()
    tail = np.repeat(np.arange(len(tails)), JUNCTIONS_UPSTREAM)
    mark = (np.searchsorted(marks_m, tail_m)[:, None] - 1 - np.arange(JUNCTIONS_UPSTREAM)).ravel()
    near = (mark >= 0) & (tail_m[tail] - np.r_[marks_m, np.nan][np.maximum(mark, -1)] < LANDMARK_REACH_M)
    tail, mark = tail[near], mark[near]
    minutes = np.arange(horizon_min + 1)
    at_mark, at_tail = (timeline.key(minutes, place_m[:, None]) for place_m in (marks_m[mark], tail_m[tail]))
    reached = np.full((len(members), len(mark)), np.inf)
    for member, (start, end) in enumerate(members):
        # The queue at the junction must be this one: it reaches down to where the tail was, or nearly.
        stretch = containing(start - 1, end, at_mark)
        joined_up = (stretch >= 0) & (np.r_[end, 0][stretch] >= (at_mark + at_tail) / 2)
        reached[member] = np.where(joined_up, minutes, np.inf).min(axis=1)
    likeliest = fronts.groupby("jam").probability.max().loc[tails.jam].to_numpy()[tail]
    first_minute = tails.minute.to_numpy()[tail]
    edge, offset_m = on_edges(model.sites, marks_m[mark], ending=True)
    table = pd.DataFrame(
        {
            "jam": tails.jam.to_numpy()[tail],
            "junction": landmarks.table["name"].to_numpy()[mark],
            "edge": edge,
            "offset_m": offset_m.round(),
            "distance_m": (tail_m[tail] - marks_m[mark]).round(),
            "probability": np.minimum(np.isfinite(reached).mean(axis=0).round(2), likeliest),
            "minute": np.where(likeliest > 0.5, np.sort(reached, axis=0)[len(members) // 2], np.inf),
            "earliest_minute": np.maximum(reached.min(axis=0), first_minute),
        }
    )
    # A junction that another queue covers already is no news.
    news = np.flatnonzero(table.minute > first_minute)
    return table.take(news).replace(np.inf, np.nan).reset_index(drop=True)
