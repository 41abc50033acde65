"""A password or token that cannot be printed by mistake."""


class Secret:
    """A password or token that prints as `<secret>`.

    Only `reveal` gives the text, so a search for that name finds every place where a secret is used.
    """

    __slots__ = ("_text",)

    def __init__(self, text: str) -> None:
        self._text = text

    def reveal(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return "<secret>"
