"""Every constant of the controller that was chosen by flying, in ArduCopter SITL, and may be retuned.

ArduPilot's own constants stand beside the code that copies its behaviour, and the safety bounds are in
`supervisor/`. After a change here, run `benchmarks.flights` and `benchmarks.missions` on real ArduPilot.
"""

from dataclasses import dataclass

# --- Delays ---
COMMAND_LATENCY_S = 0.2  # from our decision to the autopilot acting on it
BEACON_LATENCY_S = 0.4  # from a node coming within hearing to our knowing of it
HANDOVER_S = 0.3  # from a grant to the first byte
BATCH_S = 0.3  # on a clean link, stored bytes are reported at least this often

# --- Target estimator ---
TRACKING_ERROR_MPS = 1.6  # the position controller is usually nearer than this to its target's speed
SLIDING_ERROR_MPS = 2.56  # the same, at the end of a hard slowdown
SPEED_NOISE_MPS = 0.5
STILL_MPS = 0.3
CREEP_MPS = 2.0  # any aircraft keeps up with this
DISTRUST_AFTER_S = 1.5  # an estimate that has been wrong for this long is dropped
PHASE_DOUBT_S = 0.7  # a real ramp may end this much before or after our copy
TELLING_TIME_SCALE = 0.3  # from this far into a resume, the measured speed tells the curve's
USUAL_LEAD_M = 0.7  # of the aircraft over its target
MAX_LEAD_M = 9.0
CATCH_UP_LEAD_M = 2.0  # the most lead that is believed of an aircraft faster than its estimate
LEAD_DECAY_S = 1.0
PHASE_GAIN_HZ = 3.0  # how quickly a lead is turned into a later phase of a rise
OVERSHOOT_S = 0.55  # metres slid past the target, for each m/s shed in a slowdown to a crawl
OVERSHOOT_BELOW_MPS = 3.0  # a slowdown that ends faster than this does not slide
WIND_MEMORY_S = 3.0
SHALLOW_TURN_DEG = 30.0  # a corner that the autopilot takes without slowing
BLENDING_MPS = 3.0  # below this, corners and a waypoint's braking are too short to matter

# --- Link estimate. Distances are in claimed radii, and shares are of the claimed rate. ---
UNSURE_FULL_RADII = 0.4  # until a link has been measured, it is taken to fall from here
UNSURE_EDGE_SHARE = 0.1  # to this at the claimed edge
UNPROVEN_RATE_SHARE = 0.6  # and the cautious rate is this much of the likely one
MIN_RATE_SHARE = 0.01
FIELD_PRIOR_S = 0.02  # the weight of that guess in each bin
NODE_PRIOR_S = 0.3  # the weight of the field's estimate in each of a node's bins
MAX_NODE_WEIGHT_S = 1.5  # the most that one node counts in a bin of the field's
SILENCE_WEIGHT = 5.0  # a second of silence beyond a node's farthest bytes counts for this many of measuring
RATE_PRIOR_S = 2.0  # the expected level counts for this much measuring
RATE_MEMORY_S = 8.0
RATE_TRUSTED_AFTER_S = 2.0
MAX_RECENT_LEVEL = 1.0  # a lucky spell is not counted on
REFIT_EVERY_S = 0.5
OPENING_S = 0.7  # from a link being there to its first batch
SILENT_AFTER_S = 1.0  # until then, a batch may still be on its way
SAMPLE_S = 0.35
WARM_UP_S = 1.0  # a node begins with small chunks, and their headers leave
WARM_UP_SHARE = 0.82  # this much of the link's rate; measured in `companion-sitl fly`
USUAL_GAP_S = 0.4  # between batches
STALL_S = 1.2  # beyond the time that one small chunk takes
QUIET_S = 2.5  # granted for this long without a byte: something is wrong
GAP_MARGIN_FACTOR = 3.0  # times the longest recent gap between batches
MAX_GAP_MARGIN_S = 4.0  # leaves room to stop, however often a lossy link drops the last chunk
SOUND_RATE_SHARE = 0.9  # a link above this needs no margin for loss
POOR_RATE_SHARE = 0.8  # and one below this needs all of MAX_GAP_MARGIN_S
GUESSED_GAP_RADII = 0.6  # how far below the route a node of unknown height is taken to stand

# --- Windows ---
WINDOW_SHARE = 0.75  # of the best rate on the pass
MIN_WINDOW_M = 12.0
REACH_SHARE = 0.03  # of the link's best rate: with less, it has ended
CLIFF_SHARE = 0.3  # a rate that falls to this within one bin ends at that bin's edge
CLIFF_TAIL_M = 1.0  # a link with less than this after its window ends at a cliff
TAIL_TRUST = 0.7  # of what the link should carry after the window, at cruising speed
SHARE_STEP = 0.2  # outside their windows, a node takes the channel from another with a link this much better

# --- Planning ---
HORIZON_M = 300.0
REPLAN_EVERY_S = 2.0
CRAWL_MPS = 0.3  # slower than this, position noise swamps the motion
SAME_SPEED_MPS = 0.3  # a smaller change is not worth a command
SAME_SPEED_SHARE = 0.15  # nor, at a crawl, is this share
DEADLINE_HURRY = 1.05  # times the scheduler's speed, to make up for the ramps
RESUMED_TIME_SCALE = 0.9  # earlier in a resume, a lower setpoint would finish it with a jolt
NEAR_MISS_S = 0.7  # what our own margins take from a pass; a node that misses by less is still tried
ROLLOUT_DOUBT = 0.04  # of the distance to a range's end
ROLLOUT_DOUBT_UP_TO_M = 80.0
CURVE_NOTICE_M = 150.0  # a curve this near already sets the speed limit, as slowing on it takes longer
LAGGING_SHARE = 0.7  # of the setpoint: an aircraft slower than this has not had all of a rise
REMIND_AFTER_S = 3.0
MAX_REMINDERS = 3

# --- Model-predictive control: the search ---
SEARCH_EVERY_S = 1.0
STAGES = 5
CANDIDATES = 160
PARENTS = 8
ROUNDS = 4  # from a rough start
POLISHING_ROUNDS = 2
MAX_VISITS = 16
NEAR_GAP_M = 10.0  # ranges that overlap by less than this are worth a hop


# --- Model-predictive control: the cost. Weights are in seconds of flight at the least speed. ---
@dataclass(frozen=True)
class Weights:
    """What it costs to finish a node late in its range, or not at all."""

    thin: float  # for each second of the margin that is used
    miss: float
    overrun: float  # for each second that the node still needs at its range's end
    extra_margin_s: float


WITH_PAUSE = Weights(thin=1.5, miss=3.0, overrun=1.1, extra_margin_s=0.0)  # a miss costs a pause
WITHOUT_PAUSE = Weights(thin=8.0, miss=200.0, overrun=8.0, extra_margin_s=1.0)  # a miss loses data
LATE_WEIGHT = 8.0  # for each second past a deadline
COMMAND_WEIGHT = 0.15
OVERSHOOT_WEIGHT = 0.6  # for each metre, which the aircraft later flies back
BASE_MARGIN_S = 0.6
MARGIN_GROWTH = 0.03  # for each second of the horizon: a rollout errs more further out
MAX_MARGIN_S = 2.0
FULL_MISS_S = 0.5  # an overrun this long counts as a whole miss

# --- Brake ---
RESUME_SPARE_S = 0.6  # more than it takes to pause, so that the two do not alternate
STOP_AT_SHARE = 0.45  # near the middle of a range, both braking and leaving are spent receiving
HOLDING_MPS = 2.0  # the setpoint also limits how fast the aircraft returns to where it should stand
FIRMER_SHARES = (1.0, 0.8, 0.65)  # of the present speed: up to about 1.5 × the autopilot's acceleration
STOP_ROOM_SHARE = 0.92  # of the distance to a range's end
STOP_SLIDE_M = 2.0
WORTH_RESUMING_M = 12.0  # for less than this, a pause is finished first, or the two would alternate
