"""What is raised, in Python's words and not the command's."""

import re
from collections.abc import Iterator
from contextlib import contextmanager


class Error(Exception):
    """Anything that stimcore refuses or fails at."""


class InputError(Error, ValueError):
    """A design, an array or an option that cannot be used."""


class DeviceError(Error, RuntimeError):
    """The device refused, has a fault, or cannot be reached."""


class StimcoreWarning(UserWarning):
    """A result that needs attention."""


def reworded(text: str) -> str:
    """With `--stim-rate HZ` as `stim_rate=`."""

    def keyword(flag: re.Match[str]) -> str:
        return flag[1].replace("-", "_") + ("s=" if flag[1] == "channel" else "=")

    flag = r"--([a-z]+(?:-[a-z]+)*)(?: <?[A-Z]+[A-Z,]*\b>?)?"
    return re.sub(flag, keyword, text.replace("the file gives", "there is"))


@contextmanager
def raising(kind: type[Error]) -> Iterator[None]:
    """Turns the native module's errors into `kind`."""
    try:
        yield
    except RuntimeError as error:
        raise kind(reworded(str(error))) from None
