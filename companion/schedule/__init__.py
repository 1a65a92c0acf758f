"""Speed and radio schedules along a line. See docs/scheduling.md."""

from companion.schedule.api import ALGORITHMS, POLICIES, plan, replan
from companion.schedule.arrays import ArrayPlan, plan_arrays
from companion.schedule.comparison import Compared, compare
from companion.schedule.links.discs import as_planned, transferred_s
from companion.schedule.validate import check_aircraft

__all__ = [
    "ALGORITHMS",
    "POLICIES",
    "ArrayPlan",
    "Compared",
    "as_planned",
    "check_aircraft",
    "compare",
    "plan",
    "plan_arrays",
    "replan",
    "transferred_s",
]
