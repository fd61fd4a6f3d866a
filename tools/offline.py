"""An MkDocs hook that lets the site's search work from disk.

The theme's search starts a web worker, which fetches the index. Browsers allow neither on a file://
page, so the search page loads the index as a script, and searches it itself.
"""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority

AFTER_THE_SEARCH_PLUGIN = -100
TAGS = '<script src="search/lunr.js"></script><script src="search/offline.js"></script>'
SEARCH = """
const box = document.getElementById("mkdocs-search-query");
const list = document.getElementById("mkdocs-search-results");
lunr.tokenizer.separator = new RegExp(site.config.separator);
const index = lunr(function () {
  this.field("title", { boost: 10 });
  this.field("text");
  site.docs.forEach((section, id) => this.add({ ...section, id }));
});

function entry({ ref }) {
  const section = site.docs[ref];
  const article = document.createElement("article");
  article.innerHTML = "<h3><a></a></h3><p></p>";
  Object.assign(article.querySelector("a"), { href: section.location, textContent: section.title });
  article.querySelector("p").textContent = section.text.slice(0, 200);
  return article;
}

function show() {
  // These are operators to lunr, which would take --ahead to mean "without ahead".
  const words = box.value.replace(/[-+:^~]/g, " ").trim();
  const found = words ? index.search(words).map(entry) : [];
  list.replaceChildren(...(found.length ? found : [list.dataset.noResultsText]));
}

box.value = new URLSearchParams(location.search).get("q") ?? "";
box.addEventListener("input", show);
show();
"""


@event_priority(AFTER_THE_SEARCH_PLUGIN)
def on_config(config: MkDocsConfig) -> None:
    config.extra_javascript.remove("search/main.js")


def on_post_template(output: str, template_name: str, config: MkDocsConfig) -> str:
    if template_name != "search.html":
        return output
    return output.replace("</body>", f"{TAGS}</body>")


@event_priority(AFTER_THE_SEARCH_PLUGIN)
def on_post_build(config: MkDocsConfig) -> None:
    folder = Path(config.site_dir, "search")
    index = (folder / "search_index.json").read_text(encoding="utf-8")
    (folder / "offline.js").write_text(f"const site = {index};{SEARCH}", encoding="utf-8")
