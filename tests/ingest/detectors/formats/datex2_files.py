"""Small DATEX II documents. The readers go by local names, so one namespace stands for all."""

SHORT, LONG = (f"<vehicleLength>{length_m}</vehicleLength>" for length_m in (5, 12))
FLOW = "<vehicleFlow><vehicleFlowRate>{}</vehicleFlowRate></vehicleFlow>"
SPEED = "<averageVehicleSpeed><speed>{}</speed></averageVehicleSpeed>"


def document(*parts):
    return f'<payload xmlns="http://datex2.eu/schema/3/d2Payload">{"".join(parts)}</payload>'


def point(latitude, longitude=5.0, more=""):
    degrees = f"<latitude>{latitude}</latitude><longitude>{longitude}</longitude>"
    return f"<pointCoordinates>{degrees}</pointCoordinates>{more}"


def bare_site(name, lanes, classes=("",), place=None):
    """A site of version 3 that names no lanes: each has flows by class, and then speeds by class."""
    channels = [(kind, each) for _ in range(lanes) for kind in ("Flow", "Speed") for each in classes]
    described = "".join(
        f'<measurementSpecificCharacteristics index="{index}"><measurementSpecificCharacteristics>'
        f"<period>60</period><specificMeasurementValueType>traffic{kind}</specificMeasurementValueType>"
        f"<specificVehicleCharacteristics>{each or '<vehicleType>anyVehicle</vehicleType>'}"
        "</specificVehicleCharacteristics></measurementSpecificCharacteristics>"
        "</measurementSpecificCharacteristics>"
        for index, (kind, each) in enumerate(channels, 1)
    )
    return (
        f'<measurementSite id="{name}"><measurementSiteNumberOfLanes>{lanes}</measurementSiteNumberOfLanes>'
        f"{described}<measurementSiteLocation>{place or point(52)}</measurementSiteLocation>"
        "</measurementSite>"
    )


def site_table(*sites):
    return document("<measurementSiteTable>", *sites, "</measurementSiteTable>")


def measurements(name, values, time="2024-03-20T08:00:00Z"):
    """`values` are filled FLOW and SPEED templates in the order of their indices. None is left out."""
    quantities = "".join(
        f'<physicalQuantity index="{index}"><physicalQuantity><basicData>{value}</basicData>'
        "</physicalQuantity></physicalQuantity>"
        for index, value in enumerate(values, 1)
        if value
    )
    return document(
        f'<siteMeasurements><measurementSiteReference id="{name}"/>{quantities}'
        f"<measurementTimeDefault><timeValue>{time}</timeValue></measurementTimeDefault></siteMeasurements>"
    )


def locations(**lanes):
    """Predefined locations at one point, each on the lane that is given for its id."""
    return document(
        *(
            f'<predefinedLocationContainer id="{name}"><location>{point(52, more=f"<lane>{lane}</lane>")}'
            "</location></predefinedLocationContainer>"
            for name, lane in lanes.items()
        )
    )


def elaborated(place, value, vehicles="", forecast=False):
    """One value, at a predefined location's id or at the XML of a place."""
    location = place if "<" in place else f'<predefinedLocationReference id="{place}"/>'
    kind = vehicles and f"<vehicleType>{vehicles}</vehicleType>"
    return (
        f"<elaboratedData><forecast>{forecast}</forecast><basicData>"
        f"<pertinentLocation>{location}</pertinentLocation>"
        f"<forVehiclesWithCharacteristicsOf>{kind}</forVehiclesWithCharacteristicsOf>{value}"
        "</basicData></elaboratedData>"
    )


def elaborated_data(*records):
    return document(
        "<periodDefault>60</periodDefault><timeDefault>2024-03-20T08:00:00Z</timeDefault>", *records
    )
