"""A small valid file of each format, with made-up values."""

import json

from tests.ingest.detectors.formats import datex2_files as datex

TABLES = [
    "timestamp,detector,flow_vph,speed_kmh,occupancy\n"
    "2024-03-20T08:00Z,a,1200,95.5,0.08\n2024-03-20T08:05Z,a,1320,90,0.09\n",
    "Site;Dir;Date;Time;Lane;Class;Count;Speed (mph);Note\n"
    "7;N;27.10.2024;02:00;1;car;100;61,5;x\n7;N;27.10.2024;02:05;onramp;hgv;9;50;y\n"
    "7;S;27.10.2024;02:00;1;car;80;55;x\n7;S;27.10.2024;02:05;1;car;70;40;x\n",
    "start,end,station,Lane 1 Flow (Veh/5 Minutes),Lane 2 Flow (Veh/5 Minutes),"
    "Lane 1 Speed,Lane 2 Speed,Occ\n"
    "3/20/2024 8:00 AM,3/20/2024 8:05 AM,7,100,90,60,55,12%\n",
    ",401,402\n2024-03-20 08:00,60,50\n2024-03-20 08:05,62,45\n",
    "03/20/2024 08:00:00,1201,12,405,N,ML,.5,40,100,400,.08,62.5\n"
    "03/20/2024 08:05:00,1201,12,405,N,ML,.5,40,100,410,.09,60\n",
    "start_meetperiode,eind_meetperiode,id_meetlocatie,rijstrook_rijbaan,gem_intensiteit,gem_snelheid,"
    "start_locatie_latitude,start_locatie_longitude\n"
    "2024-03-20 08:00,2024-03-20 08:01,RWS01_MONIBAS_0021hrr0100ra,lane1,900,98,52,5\n",
    "MIDAS ID,Site Name\nA1,MIDAS site at M6/7100B priority 1; GPS Ref: 360000;390000; Southbound\n\n"
    "Local Date,Local Time,Total Carriageway Flow,Speed Value,Quality Index\n2024-03-20,08:14:00,900,98,15\n",
    '{"Rows": [{"Site Name": "M6/1A", "Report Date": "2024-03-20T00:00:00", '
    '"Time Period Ending": "08:14:00", "Avg mph": "50", "Total Volume": "900"}]}',
    '[{"timestamp": 1710921600, "detector": 7, "flow_vph": 900}, {"timestamp": 1710921660, "detector": 7}]',
    "interval_begin;interval_end;interval_id;interval_nVehContrib;interval_flow\n"
    "0;60;a_0;10;600\n0;60;a_1;5;300\n",
]
LISTS = [
    "detector,kind,position_km,lanes,lat,lon,road,direction\n"
    "a,mainline,1,3,50,8,A5,N\nr,on_ramp,1.4,1,50.004,8,A5,N\nb,mainline,2,2,50.009,8,A5,N\n",
    "loop,station,lane,milepost,latlon,location\n"
    '1,a,1,9,"45.41,-122.5",Elm SB\n2,a,2,9,"45.41,-122.5",Elm SB\n'
    '3,b,1,8,"45.396,-122.5",Oak SB\n',
    "ID\tFwy\tDir\tAbs_PM\tLatitude\tLongitude\tType\tLanes\tName\n"
    "1\t405\tS\t3\t33.7\t-117.8\tML\t4\tElm\n2\t405\tS\t2\t33.69\t-117.8\tML\t4\tOak\n",
]
TIMES = ["2024-03-20T08:00:00+01:00", "Wed, 20 Mar 2024 8:05 pm", "20.03.24 24:00", "45371.5", "1710921600"]

_LANE = [datex.FLOW.format(900), datex.SPEED.format(95)]
SITES = datex.site_table(
    datex.bare_site("RWS01_MONIBAS_0021hrr0100ra", 2),
    datex.bare_site("GEO01_RWSTI1", 1, (datex.SHORT, ""), datex.point(52.001, more="<bearing>10</bearing>")),
)
MEASURED = datex.measurements("RWS01_MONIBAS_0021hrr0100ra", [*_LANE, datex.FLOW.format(600), _LANE[1]])
LOCATIONS = datex.locations(left="lane1", right="lane2")
ELABORATED = datex.elaborated_data(
    *(datex.elaborated(place, value, "car") for place in ("left", datex.point(52)) for value in _LANE)
)
SUMO = (
    '<detector><interval begin="0" end="60" id="a_0" flow="600" speed="20" occupancy="4"/>'
    '<interval begin="0:01:00" end="0:02:00" id="a_0" entered="0"/></detector>'
)
OSM = (
    '<osm><node id="1" lat="50" lon="8"/><node id="2" lat="50" lon="8.02"/>'
    '<node id="3" lat="50.001" lon="8.03"/>'
    '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="motorway"/><tag k="lanes" v="3"/>'
    '<tag k="ref" v="I 5 North"/><tag k="access:lanes" v="||no"/><tag k="maxspeed" v="65 mph"/></way>'
    '<way id="2"><nd ref="2"/><nd ref="3"/><tag k="highway" v="motorway_link"/></way>'
    '<relation id="1"><member type="way" ref="1" role="north"/><tag k="route" v="road"/></relation></osm>'
)
GRAPHML = (
    "<graphml>"
    + "".join(
        f'<key id="{key}" attr.name="{key}"/>' for key in ("crs", "x", "y", "osmid", "highway", "geometry")
    )
    + '<graph edgedefault="directed"><data key="crs">epsg:4326</data>'
    '<node id="1"><data key="x">8</data><data key="y">50</data></node>'
    '<node id="2"><data key="x">8.02</data><data key="y">50</data></node>'
    '<edge source="1" target="2"><data key="osmid">[1, 2]</data><data key="highway">motorway</data>'
    '<data key="geometry">LINESTRING (8 50, 8.01 50.001, 8.02 50)</data></edge></graph></graphml>'
)

SITUATIONS = (
    '<d2LogicalModel xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">'
    '<payloadPublication xsi:type="SituationPublication">'
    "<publicationTime>2024-03-20T08:00:00Z</publicationTime>"
    '<situation id="s"><situationRecord id="r" version="1" xsi:type="Accident">'
    "<situationRecordVersionTime>2024-03-20T08:00:00Z</situationRecordVersionTime>"
    "<validity><validityStatus>definedByValidityTimeSpec</validityStatus><validityTimeSpecification>"
    "<overallStartTime>2024-03-20T07:50:00Z</overallStartTime>"
    "<overallEndTime>2024-03-27T09:00:00Z</overallEndTime>"
    "<validPeriod><recurringTimePeriodOfDay><startTimeOfPeriod>21:00:00</startTimeOfPeriod>"
    "<endTimeOfPeriod>05:00:00</endTimeOfPeriod></recurringTimePeriodOfDay><recurringDayWeekMonthPeriod>"
    "<applicableDay>friday</applicableDay></recurringDayWeekMonthPeriod></validPeriod>"
    "</validityTimeSpecification></validity><impact><numberOfLanesRestricted>1</numberOfLanesRestricted>"
    "<originalNumberOfLanes>3</originalNumberOfLanes></impact>"
    f"<groupOfLocations>{datex.point(50, 8.01, '<bearing>90</bearing>')}<roadNumber>A5</roadNumber>"
    "<gmlLineString><posList>50 8.01 50 8.015</posList></gmlLineString></groupOfLocations>"
    "</situationRecord></situation></payloadPublication></d2LogicalModel>"
)
_CLOSURE = {
    "index": "C1-1",
    "recordDate": "2024-03-20",
    "recordTime": "08:00:00",
    "travelFlowDirection": "East",
    "beginDistrict": "12",
    "beginRoute": "I-5",
    "beginLatitude": "50",
    "beginLongitude": "8.01",
    "endLatitude": "50",
    "endLongitude": "8.015",
    "closureStartEpoch": "1710921600",
    "closureEndEpoch": "1710925200",
    "facility": "Mainline",
    "typeOfClosure": "Lane",
    "lanesClosed": "1, 2",
    "totalExistingLanes": "3",
}
CALTRANS = f"<data><lcs>{''.join(f'<{key}>{text}</{key}>' for key, text in _CLOSURE.items())}</lcs></data>"
CALTRANS_JSON = json.dumps({"data": [{"lcs": _CLOSURE}]})
WZDX = json.dumps(
    {
        "feed_info": {"update_date": "2024-03-20T08:00:00Z", "publisher": "Roads", "version": "4.2"},
        "type": "FeatureCollection",
        "features": [
            {
                "id": "w",
                "type": "Feature",
                "properties": {
                    "core_details": {
                        "event_type": "work-zone",
                        "road_names": ["I-5"],
                        "direction": "eastbound",
                    },
                    "start_date": "2024-03-20T08:00:00Z",
                    "end_date": "2024-03-20T16:00:00Z",
                    "vehicle_impact": "some-lanes-closed",
                    "reduced_speed_limit_kph": 70,
                    "lanes": [
                        {"order": 1, "type": "general", "status": "closed"},
                        {"order": 2, "type": "general", "status": "open"},
                    ],
                },
                "geometry": {"type": "LineString", "coordinates": [[8.01, 50], [8.015, 50]]},
            }
        ],
    }
)

SCENARIOS = [
    'name = "Crash"\nhorizon_min = 60\n\n[[event]]\nkind = "lane_closure"\ndetector = "b"\nlanes = [1, 2]\n'
    "start_min = 5\nduration_min = 30\n",
    '[[event]]\nkind = "speed_limit"\nroad = "A5"\nposition_km = 1.2\nlength_m = 500\nspeed_kmh = 60\n\n'
    '[[event]]\nkind = "ramp_meter"\ndetector = "r"\nrate_vph = 600\n',
    '[[event]]\nkind = "capacity"\nlatitude = 50.002\nlongitude = 8\nfactor = 0.5\n\n'
    '[[event]]\nkind = "demand"\nedge = "main-0"\nfactor = 1.2\n',
]
