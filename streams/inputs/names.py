"""Removes invisible differences from the names of members, instruments and accounts."""

import re
import unicodedata

# Joiners and non-joiners stay: in some scripts they are part of the spelling.
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_SPACES = re.compile("[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]")


def clean_name(text: str) -> str:
    """Returns the name without padding or invisible characters, with plain spaces, and with accents in NFC form.

    Nothing visible changes: 007 stays 007.
    """
    if not text.isascii():
        text = unicodedata.normalize("NFC", _SPACES.sub(" ", _INVISIBLE.sub("", text)))
    return text.strip().strip("\0").strip()
