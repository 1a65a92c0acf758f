"""Plans a whole job: route or tour, schedule, battery, sorties and missions. See docs/planning.md."""

from companion.job.clock import Cancelled, Progress
from companion.job.files import export_files
from companion.job.options import JobOptions
from companion.job.planner import plan_job
from companion.job.result import JobPlan, PlannedFlight

__all__ = ["Cancelled", "JobOptions", "JobPlan", "PlannedFlight", "Progress", "export_files", "plan_job"]
