"""Small made-up feeds. Places are in metres east and north of the origin of the tests' maps."""

import json

from tests.ingest.network.maps import degrees

START, PUBLISHED = "2024-05-08T10:00:00Z", "2024-05-08T10:00:00Z"


def tags(**texts):
    return "".join(f"<{name}>{text}</{name}>" for name, text in texts.items() if text is not None)


def point(east_m, north_m=0, bearing=None):
    longitude, latitude = degrees(east_m, north_m)
    place = tags(latitude=latitude, longitude=longitude)
    return tags(pointByCoordinates=tags(bearing=bearing, pointCoordinates=place))


def line(*points):
    return tags(gmlLineString=tags(posList=" ".join("{1} {0}".format(*degrees(*own)) for own in points)))


def lanes(closed, of=3):
    return tags(impact=tags(numberOfLanesRestricted=closed, originalNumberOfLanes=of))


def record(name="R1", kind="Accident", *, start=START, end=None, place=None, more="", validity=""):
    times = tags(overallStartTime=start, overallEndTime=end) + validity
    body = tags(
        validity=tags(validityTimeSpecification=times), groupOfLocations=place or point(10_000, 0, 90)
    )
    return f'<situationRecord xsi:type="{kind}" id="{name}">{body}{more}</situationRecord>'


def datex(path, *records, published=PUBLISHED, publisher="Agency", header=""):
    """Write a version 2 publication with a situation for each record."""
    head = tags(publicationTime=published, publicationCreator=tags(nationalIdentifier=publisher))
    situations = "".join(f'<situation id="S{rank}">{own}</situation>' for rank, own in enumerate(records))
    path.write_text(
        '<d2LogicalModel xmlns="http://datex2.eu/schema/2/2_0" '
        f'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">{header}'
        f'<payloadPublication xsi:type="SituationPublication">{head}{situations}'
        "</payloadPublication></d2LogicalModel>",
        encoding="utf-8",
    )
    return path


def wzdx(path, **properties):
    """Write a version 4 feed of one eastbound work zone."""
    details = {"event_type": "work-zone", "road_names": ["A 7"], "direction": "eastbound"}
    own = {"core_details": details, "start_date": START, "end_date": "2024-05-08T18:00:00Z"} | properties
    geometry = {"type": "LineString", "coordinates": [degrees(5000, 0), degrees(6000, 0)]}
    feature = {"id": "W1", "type": "Feature", "properties": own, "geometry": geometry}
    info = {"publisher": "DOT", "version": "4.2", "update_date": PUBLISHED}
    path.write_text(json.dumps({"feed_info": info, "type": "FeatureCollection", "features": [feature]}))
    return path


def caltrans(path, **fields):
    """Write one closure, planned from second 1,000,000,000 for an hour, as XML or JSON by its ending."""
    own = {
        "index": "C1",
        "recordEpoch": "999999000",
        "travelFlowDirection": "East",
        "closureStartEpoch": "1000000000",
        "closureEndEpoch": "1000003600",
        "lanesClosed": "1",
        "totalExistingLanes": "4",
    } | fields
    as_json = json.dumps({"data": [{"lcs": {"closure": own}}]})
    path.write_text(as_json if path.suffix == ".json" else tags(data=tags(lcs=tags(closure=tags(**own)))))
    return path
