"""The backward difference formula of third order."""

from dataclasses import dataclass

from halocline.methods.steppers.implicit import Implicit, ImplicitState


@dataclass
class Counted(ImplicitState):
    third_order_attempts: int = 0


class Bdf3(Implicit):
    """The backward difference formula through the last three states."""

    state_type = Counted
    order, error_constant = 2, 2 / 11

    def coefficients(self, history, step):
        gaps = [step + age for age in history.ages]
        self.state.third_order_attempts += len(gaps) == 3
        past = [-weight / gap for weight, gap in zip(history.weights(step), gaps, strict=True)]
        return sum(1 / gap for gap in gaps), past
