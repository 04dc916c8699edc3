"""What `make docs` cannot check: the files outside docs/, and whether the pages agree with the code."""

import inspect
import re

import pytest
import yaml
from markdown.extensions.toc import slugify
from support.configs import ROOT

import chainwright


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def first_config(page):
    return re.search(r"```yaml\n(.*?)```", read(page), re.DOTALL)[1]


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md", "config/README.md", "results/README.md"])
def test_links_from_outside_the_site_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")(?!https:)([^)"#]+)#?([^)"]*)', read(page))
    assert links
    for name, anchor in links:
        text = ((ROOT / page).parent / name).read_bytes()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text.decode(), re.MULTILINE)
            assert anchor in {slugify(heading, "-") for heading in headings}, name


@pytest.mark.parametrize(
    ("page", "config"),
    [
        ("README.md", "src/chainwright/workflow/templates/starter/config.yaml"),
        ("docs/tutorial-model.md", "examples/gene_expression/config.yaml"),
    ],
)
def test_a_pages_entry_is_that_of_the_project_that_it_describes(page, config):
    (shown,), (real,) = (
        yaml.safe_load(text)["models"].values() for text in (first_config(page), read(config))
    )
    assert (shown["parameters"], shown["observations"]) == (real["parameters"], real["observations"])


def test_the_python_reference_lists_every_public_name():
    page = read("docs/api.md")
    for name in chainwright.__all__:
        shown = name
        if inspect.isfunction(public := getattr(chainwright, name)):
            signature = inspect.signature(public)
            bare = [
                one.replace(default=one.empty, annotation=one.empty) for one in signature.parameters.values()
            ]
            shown += str(inspect.Signature(bare))
        assert f"`{shown}`" in page


def test_the_citation_names_this_version():
    assert yaml.safe_load(read("CITATION.cff"))["version"] == chainwright.__version__
