"""For MkDocs: a page for each script of the gallery, and links that work both in a clone and on the site."""

import ast
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

DOCS = Path(__file__).parent
SCRIPTS = DOCS.parent / "gallery"

_PAGE = """\
# {title}

{summary}

![{title}]({name}.png)

```console
python gallery/{name}.py   # or under mpiexec -n 2
```

```text
{output}```

```python
{code}
```
"""


def _page_of(script: Path) -> str:
    """The script's docstring is the page's title and text."""
    source = script.read_text(encoding="utf-8")
    title, summary = (ast.get_docstring(ast.parse(source)) or "").split("\n\n", 1)
    output = (DOCS / "gallery" / f"{script.stem}.txt").read_text(encoding="utf-8")
    code = source.split('"""', 2)[2].strip()
    return _PAGE.format(title=title, summary=summary, name=script.stem, output=output, code=code)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the gallery's pages."""
    for script in sorted(SCRIPTS.glob("*.py")):
        files.append(File.generated(config, f"gallery/{script.stem}.md", content=_page_of(script)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """A link to a script leads to its page. One to any other file outside docs/ keeps only its text."""
    markdown = re.sub(r"\]\(\.\./(gallery/\w+)\.py\)", r"](\1.md)", markdown)
    return re.sub(r"\[([^\]]+)\]\(\.\./[^)]*\)", r"\1", markdown)
