"""Speed and radio schedules along a line. See docs/scheduling.md."""

from companion.schedule.api import ALGORITHMS, POLICIES, plan, replan
from companion.schedule.arrays import ArrayPlan, plan_arrays
from companion.schedule.comparison import Compared, compare
from companion.schedule.links.discs import with_sure_rates
from companion.schedule.validate import check_aircraft

__all__ = [
    "ALGORITHMS",
    "POLICIES",
    "ArrayPlan",
    "Compared",
    "check_aircraft",
    "compare",
    "plan",
    "plan_arrays",
    "replan",
    "with_sure_rates",
]
