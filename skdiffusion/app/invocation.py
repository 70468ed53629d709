"""The command being run, and how it tells its user which flag a message concerns."""

import re
from collections.abc import Collection
from typing import NamedTuple

from skdiffusion.io.notes import Advice

#: Arguments whose flag has another name.
_RENAMED = {"blur": "exposure", "random_state": "seed"}
_IN_FLAGS = {"DiffusionMixtureEM": "--model mixture", "quality_factors": "tracks.csv"}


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
        from skdiffusion.containers.notices import ModelWarning

        text = message.args[0] if isinstance(message, Exception) and message.args else message
        if isinstance(text, Advice):
            return text.worded(lambda argument: self.flag(argument) or argument)
        if isinstance(message, ModelWarning):  # these hold no text of users
            message = type(message)(re.sub(r"\w+", self._in_flags, str(message)), message.argument)
        argument = getattr(message, "argument", None)
        flag = self.flag(argument) if isinstance(argument, str) else None
        return f"{message} See {flag}." if flag and flag not in str(message) else str(message)

    def _in_flags(self, word: re.Match[str]) -> str:
        return _IN_FLAGS.get(word[0]) or ("_" in word[0] and self.flag(word[0])) or word[0]
