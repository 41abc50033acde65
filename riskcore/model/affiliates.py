"""Finds affiliates: members that are linked by parents, over any number of generations.

Affiliates default together, and a trade between them is not trusted as a mark.
"""

from collections.abc import Mapping

from riskcore.events import Member


def group_heads(profiles: Mapping[str, Member]) -> dict[str, str]:
    """Maps each affiliate to the one name that stands for its whole group.

    A name that is left out stands for itself.
    """
    links: dict[str, str] = {}

    def head(name: str) -> str:
        while name in links:
            name = links[name]
        return name

    for name, profile in profiles.items():
        if profile.parent and head(name) != head(profile.parent):
            links[head(name)] = head(profile.parent)
    return {name: head(name) for name in links}
