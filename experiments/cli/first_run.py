"""Makes the compiling of a first run known, and short."""

import contextlib
import multiprocessing
import os
import sys
from collections.abc import Iterator

from numba.core import event

from ev_gym.env import EVStationEnv
from ev_gym.simulator import is_compiled
from ev_gym.station import Station


class _Notice(event.Listener):  # type: ignore[misc]
    """Numba reports only real compiling, and not the loading of cached code."""

    given = False

    def on_start(self, _: event.Event) -> None:
        self.say()

    def say(self) -> None:
        if not self.given:
            self.given = True
            message = "ev-gym: compiling for this computer. This takes some seconds, and is kept."
            print(message, file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


_NOTICE = _Notice()


def announce_compiling() -> None:
    """From now on, say once on standard error if anything has to be compiled."""
    with contextlib.suppress(ValueError):
        event.unregister("numba:compile", _NOTICE)
    event.register("numba:compile", _NOTICE)


@contextlib.contextmanager
def compiling_kernel_aside(station: Station) -> Iterator[None]:
    """If no kernel is cached yet, another process compiles it while the block runs."""
    if is_compiled() or (os.cpu_count() or 1) < 2 or multiprocessing.current_process().daemon:
        yield
        return
    _NOTICE.say()
    helper = multiprocessing.Process(target=_one_step, args=(bool(station.features),), daemon=True)
    helper.start()
    yield
    helper.join()


def _one_step(extended: bool) -> None:
    _NOTICE.given = True
    with contextlib.suppress(KeyboardInterrupt):
        day = ("2019-06-12", "2019-06-12")
        env = EVStationEnv(synthetic=True, split=day, car_rewards=True, taper_kwh=float(extended))
        env.reset()
        env.step(env.action_space.sample())
