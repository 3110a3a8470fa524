"""What the scenario routes take and give."""

from pydantic import AwareDatetime, BaseModel, Field

from forecast_service.scenarios.events import Scenario
from forecast_service.store.scenarios import Status


class PostedScenario(Scenario):
    at: str | None = Field(
        None,
        description="ISO 8601, in the network's zone unless it has an offset. By default the latest run's",
    )


class QueuedScenario(BaseModel):
    scenario_id: int
    status: Status


class Figures(BaseModel):
    delay_veh_h: float = Field(description="With the waiting at entries and on ramps")
    extra_delay_veh_h: float = Field(description="Over the baseline's")
    max_queue_m: float = Field(description="The longest jam anywhere")
    added_queue_m: float = Field(description="The most road that is jammed, and is not in the baseline")
    reach_m: float = Field(description="How far the queue gets upstream of the first event")
    max_waiting_veh: float = Field(description="Outside the entries")
    added_waiting_veh: float = Field(0, description="The most that wait at entries beyond the baseline's")
    clear_min: float | None = Field(description="When there is no queue left; null if after the horizon")
    recovery_min: float | None = Field(description="Likewise, for the queues that the baseline lacks")
    vehicles_served: float
    road: str = Field(description="The studied road, along which the travel times are")
    travel_time_min: float | None
    extra_travel_time_min: float | None = Field(description="Over the baseline's on the same stretch")
    max_travel_time_min: float | None
    balance_error: float
    members: dict[str, list[float]] = Field({}, description="The extra delay in each member of the ensemble")
    ranges: dict[str, tuple[float | None, float | None]] = Field(
        description="By figure, the lowest and the highest of the ensemble"
    )


class SpeedDiagram(BaseModel):
    """The ensemble's median speed on the studied road, by minute and position."""

    road: str
    minutes: list[int]
    position_km: list[float]
    baseline_kmh: list[list[int]]
    scenario_kmh: list[list[int]]
    events_km: list[float]
    posted_km: list[float] | None = Field(description="The roadside markers at `position_km`, if known")


class ScenarioRow(QueuedScenario):
    """`lacked`, `baseline` and `result` are null until it is done."""

    name: str
    error: str | None = Field(description="Why it failed")
    issued_at: AwareDatetime = Field(description="The moment from which it starts")
    submitted_at: AwareDatetime
    scenario: Scenario
    lacked: list[str] | None = Field(description="What data the forecast was missing")
    baseline: Figures | None
    result: Figures | None


class ScenarioRun(ScenarioRow):
    diagram: SpeedDiagram | None


class ScenarioPage(BaseModel):
    total: int = Field(description="Rows on all pages")
    next: str | None = Field(description="The path and query of the next page")
    rows: list[ScenarioRow]
