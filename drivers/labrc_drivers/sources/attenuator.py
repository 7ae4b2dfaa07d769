"""What attenuators share: their range, and the bench's least attenuation."""

from abc import ABC, abstractmethod

from labrc_drivers.driver import Driver


class ScpiAttenuator(Driver, ABC):
    role = "attenuator"

    @abstractmethod
    def range_db(self) -> tuple[float, float]: ...

    def _require_allowed(self, db: float, how: str, slack_db: float = 1e-9) -> None:
        least_db, most_db = self.range_db()
        if not least_db - slack_db <= db <= most_db + slack_db:
            raise self.link.error(
                f"{db:.6g} dB {how}, and it gives {least_db:g} to {most_db:g} dB. "
                "Set an attenuation within that."
            )
        min_db = self.options.min_db
        if min_db is not None and db < min_db - slack_db:
            raise self.link.error(
                f"{db:.6g} dB {how}: min_db allows no less than {min_db:g} dB. "
                "Set more attenuation."
            )
