"""The command being run, and how it tells its user which flag a message concerns."""

from collections.abc import Collection
from typing import NamedTuple

from skdiffusion.io.notes import Advice

#: Arguments whose flag has another name.
_RENAMED = {"blur": "exposure", "random_state": "seed"}


class Invocation(NamedTuple):
    """The line that was typed, and all the flags that its command has."""

    line: str
    flags: Collection[str]

    def flag(self, argument: str) -> str | None:
        """Return the flag that sets an argument of the library, if this command has one."""
        flag = "--" + _RENAMED.get(argument, argument).replace("_", "-")
        return flag if flag in self.flags else None

    def explain(self, message: Exception | str) -> str:
        """Return the text of a note, a warning or an error, with the flag that it concerns."""
        text = message.args[0] if isinstance(message, Exception) and message.args else message
        if isinstance(text, Advice):
            return text.worded(lambda argument: self.flag(argument) or argument)
        argument = getattr(message, "argument", None)
        flag = self.flag(argument) if isinstance(argument, str) else None
        return f"{message} See {flag}." if flag else str(message)
