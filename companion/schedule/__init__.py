"""Speed and radio schedules along a line. See docs/planning.md."""

from companion.schedule.api import ALGORITHMS, POLICIES, plan, replan
from companion.schedule.arrays import ArrayPlan, plan_arrays
from companion.schedule.validate import check_aircraft

__all__ = ["ALGORITHMS", "POLICIES", "ArrayPlan", "check_aircraft", "plan", "plan_arrays", "replan"]
