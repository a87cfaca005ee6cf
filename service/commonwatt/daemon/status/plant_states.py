"""What each plant that may be curtailed makes, and why no more."""

from commonwatt.adapters.payloads import PlantState
from commonwatt.control.plants.plant import PlantStatus


def describe_plant(plant: PlantStatus) -> PlantState:
    state, limit = PlantState(member=plant.member, curtailed_kw=plant.curtailed_kw), plant.limit
    if plant.reading and plant.is_heard:
        state.output_kw, state.limit_kw = plant.reading.output_kw, plant.reading.limit_kw
    if limit and limit.limit_kw is not None:
        state.asked_kw, state.cause = limit.limit_kw, "grid" if limit.for_grid else "price"
    return state
