"""For MkDocs: the site holds docs/ alone, so a link to another file of the clone keeps only its text."""

import re


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(r"\[([^\]]+)\]\(\.\./[^)]*\)", r"\1", markdown)
