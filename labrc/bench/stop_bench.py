"""Switching a bench off without opening it, whoever holds it and whatever else is dead."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from functools import partial

from labrc.bench.connect import open_real
from labrc.bench.knobs import Knob
from labrc.bench.lock import address_lock
from labrc.bench.stop_requests import Conversation
from labrc.bench.stopping import Step, Stop
from labrc.bench.switch import MAY_BE_ON, Reading, Switch
from labrc.errors import InputError
from labrc.settings.bench import Bench
from labrc.settings.ports import KINDS
from labrc_drivers import InstrumentError

_HEARING_S = 0.15
_RAMP_S = 60.0


def stop_bench(bench: Bench, on_reading: Callable[[str, Reading], None]) -> Stop:
    """Begin to switch every output with an address off. `on_reading` runs on other threads."""
    specs = bench.knob_specs
    steps = [
        Step(
            name=name,
            title=specs[name].switch_title if name in specs else "AWG",
            resource=port.resource,
            is_light=name in specs and KINDS[specs[name].kind].is_light,
            action=partial(_stop_output, bench, name, partial(on_reading, name)),
        )
        for name, port in bench.ports.items()
        if port.is_real and name != "scope"
    ]
    return Stop(steps).start()


def _stop_output(bench: Bench, name: str, report: Callable[[Reading], None]) -> None:
    spec = bench.knob_specs.get(name)
    is_light = spec is not None and KINDS[spec.kind].is_light
    patience_s = 4 * (bench.port(name).timeout_s or 5.0) + _RAMP_S * (not is_light)
    with _holder_asked(bench, name) as holder:

        def holder_confirms(limit_s: float) -> bool:
            if holder and "heard" in holder.words:
                holder.wait_for({"off", "failed"}, limit_s)
            return bool(holder and "off" in holder.words)

        # Two programs on one port garble each other, so the holder has the first try.
        if not holder_confirms(_HEARING_S if is_light else patience_s):
            try:
                report(_switch_off(bench, name))
                return
            except (InstrumentError, InputError):
                if holder:
                    holder.listen()
                if not holder_confirms(patience_s):
                    report(Reading(MAY_BE_ON))
                    raise
    report(Reading("off", None, "through the labrc that holds it", datetime.now().astimezone()))


@contextmanager
def _holder_asked(bench: Bench, name: str) -> Iterator[Conversation | None]:
    """None if the address is free, which it then stays until the block ends."""
    with ExitStack() as stack:
        holder = None
        # Nothing that is wrong with these files may keep an output on.
        with suppress(OSError):
            if not stack.enter_context(address_lock(bench.port(name).resource)):
                holder = stack.enter_context(closing(Conversation(bench, name)))
                holder.say("stop")
                holder.wait_for({"heard"}, _HEARING_S)
        yield holder


def _switch_off(bench: Bench, name: str) -> Reading:
    with closing(open_real(bench, name)) as device:
        switch = Switch(name, device)
        spec = bench.knob_specs.get(name)
        try:
            if spec and not KINDS[spec.kind].is_light:
                # Limits that do not fit the instrument cost the ramp, but not the switch.
                with suppress(InputError):
                    Knob(spec, device).switch_off()
        finally:
            switch.off()
        return switch.reading
