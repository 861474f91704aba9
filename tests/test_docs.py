"""The docs' examples run, and the docstrings agree with the signatures."""

import inspect
import re

import pytest
from helpers import ROOT
from numpydoc.docscrape import ClassDoc

from sktime_ctrnn.estimators._saving import MODELS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("estimators/*.md")), *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), flags=re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p)], ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page)), page.name, "exec"), {"__name__": "example"})


def test_docstring_lists_every_parameter_with_its_default(cls):
    documented = {p.name: p.type for p in ClassDoc(cls)["Parameters"]}
    parameters = inspect.signature(cls).parameters
    assert set(documented) == set(parameters)
    for name, parameter in parameters.items():
        assert documented[name].endswith("default=" + repr(parameter.default).replace("'", '"'))


def test_every_model_is_exported_and_has_a_card_with_an_example():
    import sktime_ctrnn

    for name, cls in MODELS.items():
        assert getattr(sktime_ctrnn, cls.__name__) is cls
        assert cls.__name__ in "".join(examples(ROOT / "estimators" / f"{name}.md"))
