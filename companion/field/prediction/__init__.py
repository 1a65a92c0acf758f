"""What ArduPilot takes to fly a route, from lift-off to landing. See docs/planning.md."""

from companion.field.prediction.whole import Prediction, Style, predict

__all__ = ["Prediction", "Style", "predict"]
