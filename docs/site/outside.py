"""MkDocs hook: bring in the files beside docs/ that pages link to, so that a link works here as on a git host."""

import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_LINK_OUT = re.compile(r"\]\(\.\./([^)#]+)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    root = Path(config.docs_dir).parent
    linked = {path for page in files.documentation_pages() for path in _LINK_OUT.findall(page.content_string)}
    for path in sorted(linked):
        if (root / path).is_file():  # MkDocs reports the others as broken links.
            files.append(File(path, str(root), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the site, docs/ and the folder above it are one."""
    return re.sub(r"\]\((\.\./|docs/)", "](", markdown)
