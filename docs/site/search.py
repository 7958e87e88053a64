"""MkDocs hook: let the search work when the pages are opened as files, with nothing fetched.

Browsers start no worker from a file, but they do from a string. The theme's own remedy is a script on the web.
"""

import json
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority

# The offline plugin leaves out its script if another has "iframe-worker" in its name.
_SCRIPT = "search/instead-of-iframe-worker.js"
_TEXT = """if (location.protocol === "file:") {
  const source = URL.createObjectURL(new Blob([%s]));
  window.Worker = class extends Worker { constructor() { super(source); } };
}
"""


@event_priority(100)
def on_config(config: MkDocsConfig) -> None:
    config.extra["polyfills"] = [_SCRIPT]


def on_post_build(config: MkDocsConfig) -> None:
    site = Path(config.site_dir)
    (worker,) = site.glob("assets/javascripts/workers/search*.js")
    (site / _SCRIPT).write_text(_TEXT % json.dumps(worker.read_text("utf-8")))
