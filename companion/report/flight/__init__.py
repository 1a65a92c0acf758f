"""One HTML page for one flight. See docs/watch-and-review.md."""

from companion.report.flight.page import REPORT_NAME, write_report
from companion.report.flight.review import Review, review_flight

__all__ = ["REPORT_NAME", "Review", "review_flight", "write_report"]
