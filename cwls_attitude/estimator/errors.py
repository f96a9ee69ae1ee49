"""How a step of the estimator says that this epoch ends without a fix."""

from cwls_attitude.estimator.solution import Status


class NoFix(Exception):
    """Carries the status and the reason to the epoch's solution. It never leaves the estimator."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason
