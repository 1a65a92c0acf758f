"""Job handlers that ship with the product."""

import json
import math
import statistics
from array import array
from collections import Counter
from collections.abc import Sequence

from companion.collect.readings import readings
from companion.collect.wire import MAX_RESULT_BYTES
from companion.collect.worker import Job
from companion.formats.files import decode

_LARGEST = 1e150  # its square must be finite too
_OUTLIER_SCORE = 3.5  # Iglewicz and Hoaglin's limit for the modified z-score
_DEVIATIONS_PER_MAD = 1.4826
_DEVIATIONS_PER_MEAN_AD = 1.2533


def summary(job: Job) -> bytes:
    """Statistics and outliers for each numeric column of the upload's CSV files, as JSON.

    A node can recalibrate, or raise an alarm, on an answer that it lacks the memory to work out.
    """
    values: dict[str, array[float]] = {}
    skipped: Counter[str] = Counter()
    for name, content in job.files:
        if name.lower().endswith((".csv", ".tsv")):
            for header, value in readings(decode(content, name)):
                if abs(value) < _LARGEST:
                    values.setdefault(header, array("d")).append(value)
                else:
                    skipped[header] += 1
    columns = [(name, _describe(column) | {"skipped": skipped[name]}) for name, column in values.items()]
    size = sum(len(content) for _, content in job.files)
    kept = len(columns)
    while True:
        answer = {"files": len(job.files), "bytes": size, "columns": dict(columns[:kept])}
        if kept < len(columns):
            answer["columns_left_out"] = len(columns) - kept
        if len(encoded := json.dumps(answer, separators=(",", ":")).encode()) <= MAX_RESULT_BYTES:
            return encoded
        kept = kept * 3 // 4


def _describe(column: Sequence[float]) -> dict[str, float]:
    mean = statistics.fmean(column)
    median = statistics.median(column)
    distances = [abs(value - median) for value in column]
    spread = _DEVIATIONS_PER_MAD * statistics.median(distances)
    spread = spread or _DEVIATIONS_PER_MEAN_AD * statistics.fmean(distances)
    return {
        "count": len(column),
        "min": min(column),
        "median": median,
        "max": max(column),
        "mean": float(f"{mean:.10g}"),
        "deviation": float(f"{math.sqrt(statistics.fmean((value - mean) ** 2 for value in column)):.6g}"),
        "outliers": sum(distance > _OUTLIER_SCORE * spread for distance in distances),
    }
