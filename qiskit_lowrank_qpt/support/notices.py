"""Warnings and other advice: sentences whose remedies can be worded for Python or the command."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self


class Remedy(NamedTuple):
    """One thing to do, as Python names it and as the command does. In a text, it is the former."""

    python: str
    command: str

    def __format__(self, specification: str) -> str:
        return self.python


class Advice(str):
    """A text in Python's words, with the ``remedies`` that it names."""

    remedies: tuple[Remedy, ...]

    def __new__(cls, text: str, *remedies: Iterable[str]) -> Self:
        """Return ``text`` with these remedies, and any that it has already."""
        advice = super().__new__(cls, text)
        advice.remedies = (*remedies_of(text), *(Remedy(*one) for one in remedies))
        return advice

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (str(self),)


class Notice(Advice):
    """A warning with its remedy. The words may change between releases, and ``code`` does not."""

    code: str

    def __new__(cls, code: str, text: str, *remedies: Iterable[str]) -> Self:
        """Return ``text`` with its code."""
        notice = super().__new__(cls, text, *remedies)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self)

    def record(self) -> dict[str, Any]:
        """Return plain JSON values, which `notices` reads."""
        record: dict[str, Any] = {"code": self.code, "text": str(self)}
        return record | {"remedies": list(map(list, self.remedies))} if self.remedies else record


def remedies_of(*texts: Any) -> tuple[Remedy, ...]:
    """Return the remedies that some texts carry. Plain ones have none."""
    return tuple(one for text in texts for one in getattr(text, "remedies", ()))


def advice(template: str, *parts: Remedy | str) -> Advice:
    """Return ``template.format(*parts)``, with the remedies that are among or in the parts."""
    named = [one for one in parts if isinstance(one, Remedy)]
    return Advice(template.format(*parts), *named, *remedies_of(*parts))


def error_for_command(error: BaseException) -> str:
    """Return an error's message in the command's words. It may quote the errors behind it."""
    texts: list[Any] = []
    behind: BaseException | None = error
    while behind is not None:
        texts += behind.args
        behind = behind.__context__
    return for_command(Advice(str(error), *remedies_of(*texts)))


def for_command(text: str) -> str:
    """Return ``text`` with each of its remedies in the command's words."""
    # A longer phrase may hold a shorter one.
    for one in sorted(remedies_of(text), key=lambda one: -len(one.python)):
        text = text.replace(one.python, one.command)
    return str(text)


def notices(entries: Iterable[Any]) -> tuple[Notice, ...]:
    """Return the warnings among ``entries``, skipping None. Plain text gets the code "other"."""
    return tuple(
        Notice(one["code"], one["text"], *one.get("remedies", ()))
        if isinstance(one, dict)
        else Notice(getattr(one, "code", "other"), one)
        for one in entries
        if one
    )
