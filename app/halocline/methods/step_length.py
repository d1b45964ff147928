"""The length of each time step: where it ends, when it is cut, and when it grows back."""

import math
from dataclasses import dataclass

from halocline.formulations.problem import Problem
from halocline.methods.method import Stored
from halocline.methods.steppers.base import Stepper
from halocline.methods.time_state import TimeState

STEP_RATIO = math.sqrt(2)
"""Error control changes steps by its powers, so that operators last, and round-off in an
estimate changes no step."""
SAFETY = 0.85
NEAR_MARK = 1e-7
"""A time this close to a multiple of `time.step`, as a share of that, is at it."""
UNRESOLVED_DATA = 0.1
"""With error control, data may leave a straight line by this share of their range in one step."""
FIRST_WAIT = 16
"""After a failure, so many steps must stand before a longer one is risked."""
LONGEST_WAIT = 256
"""The wait for a longer step doubles whenever one fails, up to this."""
EASY_ITERATIONS = 4
"""After a Newton solve that took no more, a sixteenth of the wait is enough."""
FEW_PER_MARK = 8
"""With up to so many steps between two marks, IMEX's step grows only at a mark."""


@dataclass
class _State(Stored):
    allowed: float = 0.0
    """The longest that the next step may be."""
    unchanged: int = 0
    wait: int = 0
    """How many steps have been taken at that length, and how many must stand before it grows."""
    before_growth: float = 0.0
    """The length to go back to, if the present one was grown and fails."""


class StepLength:
    """Chooses the steps of a time run."""

    def __init__(self, problem: Problem, stepper: Stepper, state: TimeState) -> None:
        case, settings = problem.case, problem.case.spec.time
        assert settings
        self._problem, self._stepper, self._run = problem, stepper, state
        self._state = state.part(_State)
        self.nominal, self.end = case.number(settings.step), case.number(settings.end)
        self.tolerance = case.number(settings.given_tolerance or 0.0)
        self.is_controlled = settings.tolerance is not False
        self._longest = case.number(settings.max_step) if settings.max_step else math.inf

    @property
    def allowed(self) -> float:
        """Return the longest that the next step may be."""
        return self._state.allowed

    @property
    def is_cautious(self) -> bool:
        """Tell whether steps have lately failed."""
        return self._state.wait >= FIRST_WAIT

    def start(self) -> None:
        """Allow the first step."""
        self._state.allowed = min(self.nominal, self._longest)

    def next_time(self) -> float:
        """Return the end of the next step, which meets the next mark, event or the end."""
        state, events = self._state, self._problem.events
        while True:
            time = self._towards_goal()
            if (
                not self.is_controlled
                or events.unresolved_share(self._run.time, time) <= UNRESOLVED_DATA
            ):
                return time
            if time - self._run.time < 1e-9 * self.end:
                return time
            state.allowed, self._stepper.state.operator_age = (time - self._run.time) / 2, 0

    def _towards_goal(self) -> float:
        state, nominal, events = self._state, self.nominal, self._problem.events
        mark = self.end if self.tolerance else (self._run.nominal_steps + 1) * nominal
        goal = self.end if mark > self.end - 1e-9 * nominal else mark
        event, allowed = events.next_after(self._run.time), state.allowed
        is_event = event < min(goal + NEAR_MARK * nominal, self.end * (1 - 1e-12))
        goal = event if is_event else goal
        if len(events.times) and self._run.last_step:
            # A step that an event cut short says little about a far longer one.
            allowed = min(allowed, 4 * self._run.last_step)
        count = math.ceil((goal - self._run.time) / allowed - 1e-6)
        if count <= 1:
            return goal
        is_even = is_event or not self.tolerance
        return self._run.time + ((goal - self._run.time) / count if is_even else allowed)

    def _length_exponent(self, error: float, tolerance: float) -> int:
        """Return the power of `STEP_RATIO` by which the step could grow, for this error."""
        room = SAFETY * (tolerance / max(error, 1e-300)) ** (1 / (self._stepper.order + 1))
        return math.floor(math.log(max(room, 1e-3), STEP_RATIO))

    def to_double(self, tolerance: float) -> float:
        """Return the error below which a step may be doubled."""
        return tolerance * (SAFETY / 2) ** (self._stepper.order + 1)

    def keep_below(self, longest: float) -> None:
        """Halve the step that is allowed until it is no longer than this."""
        if (excess := self._state.allowed / longest) > 1:
            self._allow(self._state.allowed / 2 ** math.ceil(math.log2(excess)))

    def shorten_for_error(self, step: float, error: float, tolerance: float) -> None:
        """Allow a step that should meet the tolerance, after one that did not."""
        state = self._state
        if self._stepper.is_linear and state.before_growth and state.unchanged > 1:
            # Lengths that swing in time with a wave would pump it, and each costs new operators.
            state.wait = min(2 * max(self._wait, state.unchanged), LONGEST_WAIT)
        exponent = max(self._length_exponent(error, tolerance), -6)
        # Halves meet the multiples of `time.step`.
        self._allow(step * (STEP_RATIO**exponent if self.tolerance else 2.0 ** (exponent // 2)))

    def shorten_after_failure(self, step: float) -> None:
        """Shorten a step that failed. If it had just grown, go back, and wait longer next time."""
        state, before = self._state, self._state.before_growth
        has_grown = 0 < before < 0.99 * step and state.unchanged < self._wait
        # Newton's failures come in runs, as when a front enters a row of cells.
        is_repeated = (
            state.wait >= FIRST_WAIT and state.unchanged < 2 and not self._stepper.is_linear
        )
        state.wait = min(2 * self._wait, LONGEST_WAIT) if has_grown else max(state.wait, FIRST_WAIT)
        self._allow(before if has_grown else step / (4 if is_repeated else 2))

    @property
    def _wait(self) -> int:
        return max(self._state.wait, FIRST_WAIT)

    def _allow(self, length: float) -> None:
        state = self._state
        state.before_growth = state.allowed if length > state.allowed else 0.0
        state.allowed, self._stepper.state.operator_age, state.unchanged = length, 0, 0

    def lengthen(self, step: float, error: float, tolerance: float, iterations: int) -> None:
        """Allow a longer step after one that stands, if that is likely to stand too."""
        state, stepper = self._state, self._stepper
        state.unchanged += 1
        has_waited = state.unchanged >= self._wait
        is_back = not self.tolerance and state.allowed >= self.nominal
        if state.unchanged % (2 * self._wait) == 0 and (state.before_growth or is_back):
            state.wait, state.before_growth = state.wait // 2, 0.0
        if self.tolerance:
            # BDF2 is stable for steps that grow by up to 2.4.
            factor = STEP_RATIO ** min(self._length_exponent(error, tolerance), 2)
            may_try = not (stepper.is_linear and state.wait > FIRST_WAIT)
            is_safe = stepper.may_grow(factor) and self._stepper.state.operator_age > 1 and may_try
            may_risk = stepper.is_linear and has_waited and not stepper.rules_out(factor)
            longer = min(step * factor, self._longest)
            if longer > 1.01 * state.allowed and (is_safe or may_risk):
                self._allow(longer)
        elif tolerance and self._length_exponent(error, tolerance) < 2:
            return
        elif state.allowed < (longest := min(self.nominal, self._longest)) * (1 - 1e-9):
            if stepper.is_linear:
                self._lengthen_between_marks(longest, has_waited)
            elif (has_waited and iterations <= 2 * EASY_ITERATIONS) or (
                iterations <= EASY_ITERATIONS and state.unchanged >= self._wait // FIRST_WAIT
            ):
                self._allow(min(longest, 2 * state.allowed))

    def _lengthen_between_marks(self, longest: float, has_waited: bool) -> None:
        """Lengthen an IMEX step that was cut.

        Each new length costs new operators, so it should meet the marks with no short step.
        """
        state, nominal = self._state, self.nominal
        since_mark, count = (
            self._run.time - self._run.nominal_steps * nominal,
            round(nominal / state.allowed),
        )
        pairs = since_mark / (2 * state.allowed)
        if self._stepper.may_grow(2) and count % 2 == 0 and abs(pairs - round(pairs)) < 1e-3:
            self._allow(min(longest, 2 * state.allowed))
        elif has_waited and (
            count > FEW_PER_MARK or abs(pairs) < 1e-3 or abs(2 * pairs - count) < 1e-3
        ):
            counts = range(max(count * 2 // 3, 1), max(min(count, count * 9 // 10 + 1), 2))
            for longer in (min(longest, nominal / fewer) for fewer in counts):
                if not self._stepper.rules_out(longer / state.allowed):
                    self._allow(longer)
                    return
